#include "gateway/protocol/form.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "common/base/limits.h"
#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

// Returns a parameter of a header, as in `form-data; name="key"`. Browsers percent-encode any
// quote.
std::string header_parameter(std::string_view header, const std::string& wanted) {
  for (size_t at = header.find(';'); at < header.size();) {
    const size_t equals = header.find('=', at);
    if (equals == std::string_view::npos) break;
    const std::string name = lower_case(std::string(trim(header.substr(at + 1, equals - at - 1))));
    const bool is_quoted = header.substr(equals + 1).starts_with('"');
    at = header.find(';', is_quoted ? header.find('"', equals + 2) : equals);
    if (name == wanted)
      return std::string(unquote(trim(header.substr(equals + 1, at - equals - 1))));
  }
  return {};
}

std::string disposition_in(const std::string& headers) {
  for (const std::string& line : split_lines(headers)) {
    if (lower_case(line).starts_with("content-disposition:")) return line;
  }
  return {};
}

std::string with_file_name(const std::string& key, const std::string& path) {
  constexpr std::string_view variable = "${filename}";
  const size_t at = key.find(variable);
  if (at == std::string::npos) return key;
  return key.substr(0, at) + path.substr(path.find_last_of("/\\") + 1) +
         key.substr(at + variable.size());
}

}  // namespace

Result<FormReader> FormReader::open(const std::string& content_type, BodySource source) {
  if (!lower_case(content_type).starts_with("multipart/form-data"))
    return refuse(ErrorCode::PreconditionFailed,
                  "a POST to a bucket must have the type multipart/form-data");
  const std::string boundary = header_parameter(content_type, "boundary");
  if (boundary.empty())
    return refuse(ErrorCode::MalformedPOSTRequest, "the Content-Type has no boundary");
  return FormReader(boundary, std::move(source));
}

Result<> FormReader::fill() {
  const ByteView bytes = TRY(source_());
  if (bytes.empty())
    return refuse(ErrorCode::MalformedPOSTRequest, "the form ends before its last boundary");
  buffer_ += text_of(bytes);
  return {};
}

Result<std::string> FormReader::take_until(std::string_view end) {
  for (size_t searched = 0;;) {
    const size_t at = buffer_.find(end, searched);
    if (taken_ + std::min(at, buffer_.size()) > limits::form_fields_bytes)
      return refuse(ErrorCode::MaxPostPreDataLengthExceededError,
                    "the fields before the file may take at most {} bytes",
                    limits::form_fields_bytes);
    if (at != std::string::npos) {
      std::string text = buffer_.substr(0, at);
      buffer_.erase(0, at + end.size());
      taken_ += at + end.size();
      return text;
    }
    searched = buffer_.size() - std::min(buffer_.size(), end.size());
    TRY(fill());
  }
}

Result<FormFields> FormReader::read_fields() {
  FormFields fields;
  TRY(take_until(delimiter_));
  for (;;) {
    while (buffer_.size() < 2) TRY(fill());
    if (buffer_.starts_with("--"))
      return refuse(ErrorCode::InvalidArgument, "the form has no field called file");
    const std::string disposition = disposition_in(TRY(take_until("\r\n\r\n")));
    const std::string name = lower_case(header_parameter(disposition, "name"));
    if (name.empty())
      return refuse(ErrorCode::MalformedPOSTRequest, "a part of the form has no name");
    if (name == "file") {
      if (fields.contains("key"))
        fields["key"] = with_file_name(fields["key"], header_parameter(disposition, "filename"));
      return fields;
    }
    if (!fields.emplace(name, TRY(take_until(delimiter_))).second)
      return refuse(ErrorCode::InvalidArgument, "the form has the field {} twice", name);
  }
}

Result<ByteView> FormReader::read_file() {
  buffer_.erase(0, std::exchange(returned_, 0));
  while (returned_ == 0 && !has_file_ended_) {
    // Unlike std::string::find, memmem takes linear time whatever the file contains.
    const void* found =
        memmem(buffer_.data(), buffer_.size(), delimiter_.data(), delimiter_.size());
    has_file_ended_ = found != nullptr;
    returned_ = has_file_ended_ ? static_cast<const char*>(found) - buffer_.data()
                                : buffer_.size() - std::min(buffer_.size(), delimiter_.size());
    if (returned_ == 0 && !has_file_ended_) TRY(fill());
  }
  if (returned_ > 0) return bytes_of(buffer_).first(returned_);
  while (!TRY(source_()).empty()) {
  }
  return ByteView();
}

}  // namespace mendcast::s3
