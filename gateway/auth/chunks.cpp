#include "gateway/auth/chunks.h"

#include <charconv>

#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

constexpr size_t max_line_bytes = 512;
constexpr int max_trailer_lines = 16;

Error malformed_body() {
  return refuse(ErrorCode::IncompleteBody, "the aws-chunked body is malformed, or ends early");
}

}  // namespace

Result<> ChunkDecoder::add(ByteView framed, const ByteSink& sink) {
  while (!framed.empty()) {
    const ByteView data = framed.first(std::min<uint64_t>(framed.size(), chunk_bytes_left_));
    if (data.empty()) {
      if (line_.size() == max_line_bytes) return malformed_body();
      line_ += static_cast<char>(framed[0]);
      if (line_.back() == '\n') TRY(process_line());
    } else {
      if (chain_) digest_.add(data);
      chunk_bytes_left_ -= data.size();
      TRY(sink(data));
    }
    framed = framed.subspan(std::max<size_t>(data.size(), 1));
  }
  return {};
}

Result<> ChunkDecoder::finish() {
  if (!line_.empty()) TRY(process_line());
  if (expected_ != Line::trailer) return malformed_body();
  if (!chain_ || trailers_.empty() || chain_->accepts_trailer(sha256(signed_trailers_), signature_))
    return {};
  return refuse(ErrorCode::SignatureDoesNotMatch, "the trailer's signature is wrong");
}

Result<> ChunkDecoder::process_line() {
  const std::string line(trim(std::exchange(line_, "")));
  if (expected_ == Line::size) return begin_chunk(line);
  if (expected_ == Line::trailer) return process_trailer(line);
  if (!line.empty()) return malformed_body();
  expected_ = Line::size;
  return check_chunk();
}

Result<> ChunkDecoder::begin_chunk(const std::string& line) {
  const auto [end, error] =
      std::from_chars(line.data(), line.data() + line.size(), chunk_bytes_left_, 16);
  const std::string_view rest(end, line.data() + line.size());
  if (error != std::errc() || !(rest.empty() || rest.starts_with(";chunk-signature=")))
    return malformed_body();
  signature_ = rest.substr(rest.find('=') + 1);
  expected_ = chunk_bytes_left_ > 0 ? Line::end_of_chunk : Line::trailer;
  return chunk_bytes_left_ > 0 ? Result<>() : check_chunk();
}

Result<> ChunkDecoder::check_chunk() {
  if (!chain_ || chain_->accepts_chunk(std::exchange(digest_, Digest()).finish(), signature_))
    return {};
  return refuse(ErrorCode::SignatureDoesNotMatch, "a chunk's signature is wrong");
}

Result<> ChunkDecoder::process_trailer(const std::string& line) {
  const size_t colon = line.find(':');
  if (++trailer_lines_ > max_trailer_lines || (!line.empty() && colon == std::string::npos))
    return refuse(ErrorCode::MalformedTrailerError, "the body's trailer is malformed");
  if (line.empty()) return {};
  const std::string name = lower_case(line.substr(0, colon));
  const std::string value(trim(line.substr(colon + 1)));
  (name == "x-amz-trailer-signature" ? signature_ : trailers_[name]) = value;
  if (trailers_.contains(name)) signed_trailers_ += fmt::format("{}:{}\n", name, value);
  return {};
}

}  // namespace mendcast::s3
