#include "client/gateway/chunks.h"

#include <charconv>

#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

constexpr size_t longest_line_bytes = 512;
constexpr int most_trailer_lines = 16;

Error cut_short() {
  return refuse(Fault::IncompleteBody, "the aws-chunked body is malformed, or ends early");
}

}  // namespace

Result<size_t> ChunkReader::read(ByteSpan into) {
  if (left_ == 0 && !ended_) TRY(begin_chunk());
  if (ended_) return size_t{0};
  const size_t count = TRY(input_(into.first(std::min<uint64_t>(into.size(), left_))));
  if (count == 0) return cut_short();
  if (chain_) digest_.add(into.first(count));
  left_ -= count;
  if (left_ > 0) return count;
  if (TRY(read_line()) != "") return cut_short();
  TRY(check_chunk());
  return count;
}

// Nothing at the end of the input.
Result<std::optional<std::string>> ChunkReader::read_line() {
  std::string line;
  while (!line.ends_with('\n')) {
    uint8_t byte = 0;
    if (TRY(input_({&byte, 1})) == 0) break;
    if (line.size() == longest_line_bytes) return cut_short();
    line += static_cast<char>(byte);
  }
  return line.empty() ? std::nullopt : std::optional<std::string>(trim(line));
}

Result<> ChunkReader::begin_chunk() {
  const std::string line = TRY(read_line()).value_or("");
  const auto [end, error] = std::from_chars(line.data(), line.data() + line.size(), left_, 16);
  const std::string_view rest(end, line.data() + line.size());
  if (error != std::errc() || !(rest.empty() || rest.starts_with(";chunk-signature=")))
    return cut_short();
  signature_ = rest.substr(rest.find('=') + 1);
  if (left_ > 0) return {};
  TRY(check_chunk());
  TRY(read_trailers());
  ended_ = true;
  return {};
}

Result<> ChunkReader::check_chunk() {
  if (!chain_ || chain_->accepts_chunk(std::exchange(digest_, Digest()).finish(), signature_))
    return {};
  return refuse(Fault::SignatureDoesNotMatch, "a chunk's signature is wrong");
}

Result<> ChunkReader::read_trailers() {
  std::string signed_text;
  std::string signature;
  int lines = 0;
  while (const std::optional<std::string> line = TRY(read_line())) {
    const size_t colon = line->find(':');
    if (++lines > most_trailer_lines || (!line->empty() && colon == std::string::npos))
      return refuse(Fault::MalformedTrailerError, "the body's trailer is malformed");
    if (line->empty()) continue;
    const std::string name = lower_case(line->substr(0, colon));
    const std::string value(trim(line->substr(colon + 1)));
    (name == "x-amz-trailer-signature" ? signature : trailers_[name]) = value;
    if (trailers_.contains(name)) signed_text += fmt::format("{}:{}\n", name, value);
  }
  if (!chain_ || trailers_.empty() || chain_->accepts_trailer(sha256(signed_text), signature))
    return {};
  return refuse(Fault::SignatureDoesNotMatch, "the trailer's signature is wrong");
}

}  // namespace mendcast::s3
