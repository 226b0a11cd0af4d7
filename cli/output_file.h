// Where `get` writes. A file has no name until it is whole, so a failure leaves nothing behind.
#pragma once

#include <memory>

#include "common/base/file.h"

namespace mendcast::cli {

class OutputFile {
 public:
  /// "-" is standard output. A device or a pipe is written as it is.
  static Result<std::unique_ptr<OutputFile>> at(const std::string& path);

  /// `relative` below the folder `root`. See `make_folders_below`.
  static Result<std::unique_ptr<OutputFile>> below(const File& root, const std::string& relative);

  OutputFile(File file, Fd folder, std::string name, std::string temporary_name)
      : file_(std::move(file)),
        folder_(std::move(folder)),
        name_(std::move(name)),
        temporary_name_(std::move(temporary_name)) {}
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  Result<> write(ByteView bytes) const { return file_.write(bytes); }
  bool is_stream() const { return !folder_; }
  /// Gives the file its name, in place of any that had it.
  Result<> keep();

 private:
  static Result<std::unique_ptr<OutputFile>> in(Fd folder, const std::string& name,
                                                const std::string& shown);

  File file_;
  Fd folder_;  // none for a stream
  std::string name_;
  std::string temporary_name_;  // empty while the file has no name
};

/// Makes the folders of `relative`, up to its last slash, and opens the last. It follows no
/// symbolic link, and refuses a name that could lead elsewhere or stand for another: one with an
/// empty, "." or ".." part.
Result<Fd> make_folders_below(const File& root, const std::string& relative);

/// Writes all of `contents` to `OutputFile::at(path)`.
Result<> write_whole(const std::string& path, const std::string& contents);

}  // namespace mendcast::cli
