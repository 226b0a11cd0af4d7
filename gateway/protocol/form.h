// Reads the multipart/form-data body of a POST upload: some fields, and then a file of any size.
#pragma once

#include <functional>
#include <map>

#include "common/base/bytes.h"
#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

/// Returns the next bytes of a body, which stay valid until the next call, or an empty view at its
/// end.
using BodySource = std::function<Result<ByteView>()>;

/// The names are in lower case.
using FormFields = std::map<std::string, std::string>;

class FormReader {
 public:
  static Result<FormReader> open(const std::string& content_type, BodySource source);

  /// Reads the fields that precede the one called "file". The file's name replaces ${filename} in
  /// the key.
  Result<FormFields> read_fields();

  /// Reads the file as a BodySource does. As in S3, any fields that follow it are ignored.
  Result<ByteView> read_file();

 private:
  FormReader(const std::string& boundary, BodySource source)
      : source_(std::move(source)), delimiter_("\r\n--" + boundary) {}

  Result<> fill();
  Result<std::string> take_until(std::string_view end);

  BodySource source_;
  std::string delimiter_;
  std::string buffer_ = "\r\n";  // The first delimiter need not follow a line break.
  size_t taken_ = 0;             // The bytes that precede the file.
  size_t returned_ = 0;          // The start of `buffer_` that `read_file` last returned.
  bool has_file_ended_ = false;
};

}  // namespace mendcast::s3
