#include "cli/output_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast::cli {
namespace {

constexpr int folder_flags = O_PATH | O_DIRECTORY | O_CLOEXEC;

std::string new_temporary_name() { return ".mendcast-" + to_hex(random_bytes(8)); }

}  // namespace

Result<std::unique_ptr<OutputFile>> OutputFile::open_path(const std::string& path) {
  if (path == "-" || path == "/dev/stdout")
    return std::make_unique<OutputFile>(File(Fd(dup(STDOUT_FILENO)), "standard output"), Fd(), "",
                                        "");
  std::error_code error;
  if (std::filesystem::is_other(path, error))
    return std::make_unique<OutputFile>(TRY(File::open(path, O_WRONLY)), Fd(), "", "");
  const std::filesystem::path target =
      std::filesystem::weakly_canonical(std::filesystem::absolute(path, error), error);
  if (error) return os_error("write", path, error.value());
  Fd folder(open(target.parent_path().c_str(), folder_flags));
  if (!folder) return os_error("write", path);
  return create_in(std::move(folder), target.filename(), path);
}

Result<Fd> make_folders_below(const File& root, const std::string& relative) {
  const std::vector<std::string> parts = split(relative, '/');
  const auto is_unsafe = [&](const std::string& part) {
    return (part.empty() && &part != &parts.back()) || part == "." || part == "..";
  };
  if (std::ranges::any_of(parts, is_unsafe)) {
    return fail(ErrorKind::conflict,
                "its name is not a safe path; fetch it separately, with an explicit file name");
  }
  const std::string display_path = root.path() + "/" + relative;
  Fd folder(fcntl(root.fd(), F_DUPFD_CLOEXEC, 0));
  for (size_t i = 0; i + 1 < parts.size(); ++i) {
    if (mkdirat(folder.get(), parts[i].c_str(), 0777) != 0 && errno != EEXIST)
      return os_error("make the folder for", display_path);
    Fd inner(openat(folder.get(), parts[i].c_str(), folder_flags | O_NOFOLLOW));
    if (!inner) return os_error("make the folder for", display_path);
    folder = std::move(inner);
  }
  return folder;
}

Result<std::unique_ptr<OutputFile>> OutputFile::open_below(const File& root,
                                                           const std::string& relative) {
  return create_in(TRY(make_folders_below(root, relative)), split(relative, '/').back(),
                   root.path() + "/" + relative);
}

Result<std::unique_ptr<OutputFile>> OutputFile::create_in(Fd folder, const std::string& name,
                                                          const std::string& display_path) {
  struct stat old{};
  const bool replaces = fstatat(folder.get(), name.c_str(), &old, AT_SYMLINK_NOFOLLOW) == 0;
  if (name.empty() || (replaces && S_ISDIR(old.st_mode)))
    return os_error("write", display_path, EISDIR);
  std::string temporary_name;
  Fd file(openat(folder.get(), ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666));
  if (!file) {  // not every file system supports O_TMPFILE
    temporary_name = new_temporary_name();
    file = Fd(openat(folder.get(), temporary_name.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC,
                     0666));
  }
  if (!file) return os_error("write", display_path);
  if (replaces && S_ISREG(old.st_mode)) fchmod(file.get(), old.st_mode & 0777);
  return std::make_unique<OutputFile>(File(std::move(file), display_path), std::move(folder), name,
                                      temporary_name);
}

OutputFile::~OutputFile() {
  if (!temporary_name_.empty()) unlinkat(folder_.get(), temporary_name_.c_str(), 0);
}

Result<> OutputFile::commit() {
  if (!folder_) return {};
  if (temporary_name_.empty()) {
    const std::string self = fmt::format("/proc/self/fd/{}", file_.fd());
    const auto link_as = [&](const std::string& name) {
      return linkat(AT_FDCWD, self.c_str(), folder_.get(), name.c_str(), AT_SYMLINK_FOLLOW) == 0;
    };
    if (link_as(name_)) return {};
    // linkat cannot replace an existing file, so link under a temporary name and rename that.
    temporary_name_ = new_temporary_name();
    if (!link_as(temporary_name_)) return os_error("write", file_.path());
  }
  if (renameat(folder_.get(), temporary_name_.c_str(), folder_.get(), name_.c_str()) != 0)
    return os_error("write", file_.path());
  temporary_name_.clear();
  return {};
}

Result<> write_output_file(const std::string& path, const std::string& contents) {
  const auto file = TRY(OutputFile::open_path(path));
  TRY(file->write(bytes_of(contents)));
  return file->commit();
}

}  // namespace mendcast::cli
