#include "common/base/file.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cstring>
#include <memory>

#include "common/base/error.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast {

Fd::~Fd() {
  if (fd_ >= 0) close(fd_);
}

Result<File> File::open(const std::string& path, int flags, mode_t mode) {
  Fd fd(::open(path.c_str(), flags | O_CLOEXEC, mode));
  if (!fd) return os_error("open", path);
  return File(std::move(fd), path);
}

Result<size_t> File::read(ByteSpan into) const {
  size_t done = 0;
  while (done < into.size()) {
    const ssize_t count = TEMP_FAILURE_RETRY(::read(fd(), &into[done], into.size() - done));
    if (count < 0) return os_error("read", path_);
    if (count == 0) break;
    done += count;
  }
  return done;
}

Result<> File::read_at(uint64_t offset, ByteSpan into) const {
  while (!into.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(pread(fd(), into.data(), into.size(), offset));
    if (count < 0) return os_error("read", path_);
    if (count == 0) return fail(ErrorKind::corrupt, "{} ends early, at byte {}", path_, offset);
    into = into.subspan(count);
    offset += count;
  }
  return {};
}

Result<> File::write(ByteView bytes) const {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(::write(fd(), bytes.data(), bytes.size()));
    if (count < 0) return os_error("write", path_);
    bytes = bytes.subspan(count);
  }
  return {};
}

Result<uint64_t> File::size() const {
  struct stat status{};
  if (fstat(fd(), &status) != 0) return os_error("examine", path_);
  return static_cast<uint64_t>(status.st_size);
}

void File::start_reading(uint64_t offset, size_t bytes) const {
  posix_fadvise(fd(), static_cast<off_t>(offset), static_cast<off_t>(bytes), POSIX_FADV_WILLNEED);
}

void File::start_writeback() const { sync_file_range(fd(), 0, 0, SYNC_FILE_RANGE_WRITE); }

Result<> File::sync() const {
  if (fsync(fd()) != 0) return os_error("sync", path_);
  return {};
}

// Before Linux 5.8, syncfs(2) did not report write errors, and on some file systems it does not
// flush to the disk at all.
bool File::can_sync_file_system() const {
  utsname system{};
  struct statfs disk{};
  return uname(&system) == 0 && strverscmp(system.release, "5.8") >= 0 &&
         fstatfs(fd(), &disk) == 0 &&
         (disk.f_type == EXT4_SUPER_MAGIC || disk.f_type == XFS_SUPER_MAGIC);
}

Result<> File::sync_file_system() const {
  if (syncfs(fd()) != 0) return os_error("sync", path_);
  return {};
}

Result<std::string> read_file(const std::string& path, size_t max_bytes) {
  const File file = TRY(File::open(path, O_RDONLY));
  Bytes contents(max_bytes + 1);
  const size_t size = TRY(file.read(contents));
  if (size > max_bytes) {
    return fail(ErrorKind::invalid, "{} is too large; the limit for this kind of file is {}",
                escape(path), format_bytes(max_bytes));
  }
  return std::string(text_of({contents.data(), size}));
}

Result<> replace_file(const std::string& path, std::string_view contents, mode_t mode) {
  const std::string temporary_path = path + ".new";
  const File file = TRY(File::open(temporary_path, O_WRONLY | O_CREAT | O_TRUNC, mode));
  TRY(file.write(bytes_of(contents)));
  TRY(file.sync());
  if (rename(temporary_path.c_str(), path.c_str()) != 0) return os_error("replace", path);
  return sync_directory(parent_of(path));
}

Result<> sync_directory(const std::string& path) {
  return TRY(File::open(path, O_RDONLY | O_DIRECTORY)).sync();
}

Result<> make_directories(const std::string& path, mode_t mode) {
  if (exists(path)) return {};
  const std::string parent = parent_of(path);
  if (parent != path) TRY(make_directories(parent, 0755));
  if (mkdir(path.c_str(), mode) != 0 && errno != EEXIST) return os_error("make directory", path);
  return sync_directory(parent);
}

Result<> list_directory(const std::string& path,
                        const std::function<void(std::string_view)>& visit) {
  const std::unique_ptr<DIR, int (*)(DIR*)> directory(opendir(path.c_str()), closedir);
  if (!directory) return os_error("list", path);
  errno = 0;
  while (const dirent* entry = readdir(directory.get())) {
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") visit(name);
    errno = 0;
  }
  if (errno != 0) return os_error("list", path);
  return {};
}

bool exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

std::string parent_of(const std::string& path) {
  const size_t slash = path.rfind('/', path.find_last_not_of('/'));
  if (slash == std::string::npos) return ".";
  return slash == 0 ? "/" : path.substr(0, slash);
}

Result<File> lock_directory(const std::string& path) {
  TRY(make_directories(path));
  File lock = TRY(File::open(path + "/lock", O_RDWR | O_CREAT));
  if (flock(lock.fd(), LOCK_EX | LOCK_NB) == 0) return lock;
  if (errno != EWOULDBLOCK) return os_error("lock", path);
  return fail(ErrorKind::conflict,
              "another daemon is using {}; stop it, or give this one its own --data", escape(path));
}

size_t raise_descriptor_limit() {
  rlimit files{};
  REQUIRE(getrlimit(RLIMIT_NOFILE, &files) == 0);
  const rlimit all{files.rlim_max, files.rlim_max};
  return setrlimit(RLIMIT_NOFILE, &all) == 0 ? all.rlim_cur : files.rlim_cur;
}

}  // namespace mendcast
