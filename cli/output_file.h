// The destination of a download or of other output. A file gets its name only when it is complete,
// so a failure leaves no partial file behind.
#pragma once

#include <memory>

#include "common/base/file.h"

namespace mendcast::cli {

class OutputFile {
 public:
  /// Opens `path` for writing. "-" means standard output. A device or a pipe is written directly.
  static Result<std::unique_ptr<OutputFile>> open_path(const std::string& path);

  /// Opens the path `relative` under the folder `root`. Missing folders are created, and unsafe
  /// paths are rejected, by `make_folders_below`.
  static Result<std::unique_ptr<OutputFile>> open_below(const File& root,
                                                        const std::string& relative);

  OutputFile(File file, Fd folder, std::string name, std::string temporary_name)
      : file_(std::move(file)),
        folder_(std::move(folder)),
        name_(std::move(name)),
        temporary_name_(std::move(temporary_name)) {}
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  /// Discards the file unless `commit` has succeeded.
  ~OutputFile();

  Result<> write(ByteView bytes) const { return file_.write(bytes); }
  /// Returns true for standard output, a device or a pipe.
  bool is_stream() const { return !folder_; }
  /// Gives the file its final name, replacing any existing file. Does nothing for a stream.
  Result<> commit();

 private:
  static Result<std::unique_ptr<OutputFile>> create_in(Fd folder, const std::string& name,
                                                       const std::string& display_path);

  File file_;
  Fd folder_;  // not open for a stream
  std::string name_;
  std::string temporary_name_;  // empty while the file has no name
};

/// Creates the folders in `relative`, up to its last slash, under `root`, and opens the innermost
/// one. Never follows a symbolic link. Rejects a path with an empty, "." or ".." component, which
/// could escape from `root` or collide with another object's path.
Result<Fd> make_folders_below(const File& root, const std::string& relative);

/// Writes `contents` to `path`, which is interpreted as in `OutputFile::open_path`.
Result<> write_output_file(const std::string& path, const std::string& contents);

}  // namespace mendcast::cli
