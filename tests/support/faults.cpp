// A library that tests load into real programs with LD_PRELOAD to inject faults. It intercepts
// calls to the C library, so the faults reach all of a program's code, including SQLite.
// Environment variables select the faults:
//
//   FAULT_SHADOW=DIR       Each sync copies the data that it makes durable to DIR; see power.h. The
//                          file DIR/fuse holds the number of syncs left before the power fails. A
//                          process that syncs after that exits instead.
//   FAULT_DISK=F           While F is a symbolic link, its target names the disk's fault. Syncs can
//                          be "failing", "hung" or "slow", and the disk "read-only" or "full".
//   FAULT_BAD_MEMORY=1     Shard data has bits flipped as it is read, except during a scrub.
//   FAULT_CLOCK_HOURS=N    The wall clock is off by N hours.
//   FAULT_SMALL_BUFFERS=1  Socket receive buffers are capped at Linux's default limit.
//   FAULT_NEW_INODES=1     The disk probe's file has a new inode number whenever it is examined.
//   FAULT_THREADS=F        While F is a symbolic link, its target says which threads can start:
//                          "none", or only those that serve new "connections".
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <ctime>
#include <filesystem>
#include <string>

namespace {

thread_local bool scrubbing = false;
thread_local bool accepts_connections = false;

// Counts one sync against a counter that all processes share. Returns false once the power has
// failed.
bool power_is_on(const std::string& shadow) {
  static auto* const fuse = [&] {
    const int fd = open((shadow + "/fuse").c_str(), O_RDWR | O_CLOEXEC);
    return static_cast<std::atomic<long>*>(
        mmap(nullptr, sizeof(long), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0));
  }();
  return fuse->fetch_sub(1) > 0;
}

// Makes a hard link to a file, so that its inode number cannot be reused.
void pin(const std::string& shadow, const std::string& path, ino_t inode) {
  linkat(AT_FDCWD, path.c_str(), AT_FDCWD, (shadow + "/pin" + std::to_string(inode)).c_str(),
         AT_SYMLINK_FOLLOW);
}

// Writes a line to `into` for each entry of a directory, with its type, inode number and name.
void list_entries(const std::string& shadow, const std::string& path, int into) {
  DIR* folder = opendir(path.c_str());
  while (const dirent* entry = readdir(folder)) {
    const std::string name = entry->d_name;
    if (name == "." || name == "..") continue;
    pin(shadow, std::string(path).append("/").append(name), entry->d_ino);
    dprintf(into, "%c %lu %s\n", entry->d_type == DT_DIR ? 'd' : 'f', entry->d_ino, name.c_str());
  }
  closedir(folder);
}

// Copies a file's contents to `into`. It reads through the caller's descriptor when it can, because
// closing a second descriptor of a database would release SQLite's locks.
void copy_contents(int fd, const std::string& path, off_t size, int into) {
  const bool readable = (fcntl(fd, F_GETFL) & O_ACCMODE) != O_WRONLY;
  const int from = readable ? fd : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  for (off_t at = 0; at < size && sendfile(into, from, &at, size - at) > 0;) {
  }
  if (!readable) close(from);
}

// Returns true if the environment variable names a symbolic link whose target is `fault`.
bool is_selected(const char* variable, std::string_view fault) {
  const char* link = std::getenv(variable);
  std::array<char, 16> target{};
  const int saved = errno;
  if (link != nullptr) syscall(SYS_readlinkat, AT_FDCWD, link, target.data(), target.size() - 1);
  errno = saved;
  return fault == target.data();
}

bool disk_is(std::string_view fault) { return is_selected("FAULT_DISK", fault); }

// Returns true, and sets errno, if a write to `fd` should fail. The daemon's log is exempt, as if
// it were on another disk.
bool is_read_only(int fd) {
  struct stat status{};
  if (fd <= STDERR_FILENO || !disk_is("read-only") || fstat(fd, &status) != 0 ||
      !S_ISREG(status.st_mode))
    return false;
  errno = EROFS;
  return true;
}

int report_free_space(int outcome, struct statvfs* disk) {
  if (outcome == 0 && disk_is("full")) disk->f_bavail = 0;
  return outcome;
}

// Returns true for the file that a daemon syncs periodically to test its disk. Those syncs are not
// counted.
bool is_probe(int fd) {
  std::error_code unknown;
  return std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(fd), unknown).filename() ==
         "probe";
}

int sync_with_faults(int fd) {
  while (disk_is("hung")) usleep(10000);
  if (disk_is("slow")) usleep(800000);
  if (disk_is("failing")) {
    errno = EIO;
    return -1;
  }
  const char* variable = std::getenv("FAULT_SHADOW");
  if (variable == nullptr || is_probe(fd)) return static_cast<int>(syscall(SYS_fsync, fd));
  const std::string shadow = variable;
  if (!power_is_on(shadow)) _exit(99);

  // Take a lock, or an older listing of a directory could overwrite a newer one.
  const int lock = open(shadow.c_str(), O_RDONLY | O_CLOEXEC);
  flock(lock, LOCK_EX);
  struct stat status{};
  fstat(fd, &status);
  const std::string path = "/proc/self/fd/" + std::to_string(fd);
  const std::string temporary = shadow + "/temporary" + std::to_string(gettid());
  const int copy = open(temporary.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  if (S_ISDIR(status.st_mode)) {
    list_entries(shadow, path, copy);
  } else {
    pin(shadow, path, status.st_ino);
    copy_contents(fd, path, status.st_size, copy);
  }
  close(copy);
  rename(temporary.c_str(), (shadow + "/" + std::to_string(status.st_ino)).c_str());
  return close(lock);
}

}  // namespace

#pragma GCC visibility push(default)
// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved
extern "C" {

int fsync(int fd) { return sync_with_faults(fd); }
int fdatasync(int fd) { return sync_with_faults(fd); }

// When power loss is simulated, this syncs only the files in the same directory as `fd`. That is
// stricter than the real call, which syncs the whole file system.
int syncfs(int fd) noexcept {
  if (std::getenv("FAULT_SHADOW") == nullptr) return sync_with_faults(fd);
  const auto folder =
      std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(fd)).parent_path();
  for (const auto& entry : std::filesystem::directory_iterator(folder)) {
    const int file = open(entry.path().c_str(), O_RDONLY | O_CLOEXEC);
    sync_with_faults(file);
    close(file);
  }
  return 0;
}

ssize_t write(int fd, const void* bytes, size_t count) {
  return is_read_only(fd) ? -1 : syscall(SYS_write, fd, bytes, count);
}

ssize_t pwrite(int fd, const void* bytes, size_t count, off_t offset) {
  return is_read_only(fd) ? -1 : syscall(SYS_pwrite64, fd, bytes, count, offset);
}

ssize_t pwrite64(int fd, const void* bytes, size_t count, off_t offset) {
  return pwrite(fd, bytes, count, offset);
}

int statvfs(const char* path, struct statvfs* disk) noexcept {
  static const auto real =
      reinterpret_cast<int (*)(const char*, struct statvfs*)>(dlsym(RTLD_NEXT, "statvfs"));
  return report_free_space(real(path, disk), disk);
}

int fstatvfs(int fd, struct statvfs* disk) noexcept {
  static const auto real =
      reinterpret_cast<int (*)(int, struct statvfs*)>(dlsym(RTLD_NEXT, "fstatvfs"));
  return report_free_space(real(fd, disk), disk);
}

int posix_fadvise(int /*fd*/, off_t /*offset*/, off_t /*length*/, int advice) noexcept {
  if (advice == POSIX_FADV_DONTNEED) scrubbing = true;  // only a scrub bypasses the cache
  return 0;
}

ssize_t pread(int fd, void* into, size_t count, off_t offset) {
  const ssize_t done = syscall(SYS_pread64, fd, into, count, offset);
  if (done > 16384 && !scrubbing && std::getenv("FAULT_BAD_MEMORY") != nullptr) {
    for (ssize_t at = 100; at < done; at += 10000) static_cast<char*>(into)[at] ^= 1;
  }
  return done;
}

int setsockopt(int fd, int level, int name, const void* value, socklen_t size) noexcept {
  const int cap = 212992;
  const bool capped =
      level == SOL_SOCKET && name == SO_RCVBUF && std::getenv("FAULT_SMALL_BUFFERS") != nullptr;
  return static_cast<int>(syscall(SYS_setsockopt, fd, level, name, capped ? &cap : value, size));
}

int fstat(int fd, struct stat* status) noexcept {
  static std::atomic<ino_t> examined = 0;
  const int outcome = fstatat(fd, "", status, AT_EMPTY_PATH);
  if (outcome == 0 && std::getenv("FAULT_NEW_INODES") != nullptr && is_probe(fd))
    status->st_ino += ++examined;
  return outcome;
}

int accept4(int fd, sockaddr* address, socklen_t* size, int flags) {
  accepts_connections = true;
  return static_cast<int>(syscall(SYS_accept4, fd, address, size, flags));
}

int pthread_create(pthread_t* thread, const pthread_attr_t* attributes, void* (*body)(void*),
                   void* argument) noexcept {
  static const auto real =
      reinterpret_cast<int (*)(pthread_t*, const pthread_attr_t*, void* (*)(void*), void*)>(
          dlsym(RTLD_NEXT, "pthread_create"));
  if (is_selected("FAULT_THREADS", "none") ||
      (is_selected("FAULT_THREADS", "connections") && !accepts_connections))
    return EAGAIN;
  return real(thread, attributes, body, argument);
}

int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const auto status = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  const char* hours = std::getenv("FAULT_CLOCK_HOURS");
  if (hours != nullptr && clock == CLOCK_REALTIME) time->tv_sec += 3600 * std::atol(hours);
  return status;
}
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
#pragma GCC visibility pop
