#include "gateway/operations/body.h"

#include "common/base/text.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {

Result<std::string> claimed_algorithm(const Request& request) {
  std::vector<std::string> names;
  for (const auto& [name, value] : request.headers) {
    if (name == "x-amz-trailer") names.push_back(lower_case(value));
    if (name.starts_with(checksum_prefix) &&
        !matches_list(name.substr(checksum_prefix.size()), "algorithm mode type"))
      names.push_back(name);
  }
  if (names.empty()) return std::string();
  if (names.size() > 1 || !names[0].starts_with(checksum_prefix))
    return refuse(ErrorCode::InvalidRequest,
                  "a request may have only one checksum, but this one has {}", join(names));
  return parse_algorithm(names[0].substr(checksum_prefix.size()));
}

Result<Body> Body::open(const Call& call, const std::optional<std::string>& algorithm) {
  Body body(call);
  TRY(body.choose_framing());
  if (algorithm) TRY(body.choose_checksum(*algorithm));
  if (!call.request.headers.contains("content-md5")) return body;
  body.claimed_md5_ = from_base64(call.request.header("content-md5")).value_or("");
  if (body.claimed_md5_.size() != 16)
    return refuse(ErrorCode::InvalidDigest, "Content-MD5 must be 16 bytes in base64");
  return body;
}

Result<> Body::choose_framing() {
  const std::string payload = call_.request.header("x-amz-content-sha256");
  const bool is_signed = payload == "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" ||
                         payload == "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER";
  if (is_signed || payload == "STREAMING-UNSIGNED-PAYLOAD-TRAILER") {
    if (is_signed && !call_.caller.chain)
      return refuse(ErrorCode::InvalidRequest, "signed chunks need a request with Signature V4");
    chunks_.emplace(is_signed ? call_.caller.chain : std::nullopt);
    return {};
  }
  if (call_.request.headers.contains("x-amz-trailer") ||
      call_.request.header("content-encoding").find("aws-chunked") != std::string::npos)
    return refuse(ErrorCode::InvalidRequest,
                  "aws-chunked and trailers need a STREAMING- value in x-amz-content-sha256");
  if (payload.empty() || payload == "UNSIGNED-PAYLOAD") return {};
  claimed_sha256_ = from_hex(payload).value_or("");
  if (claimed_sha256_.size() == 32) return {};
  return refuse(ErrorCode::InvalidArgument,
                "x-amz-content-sha256 must be a SHA-256 in hexadecimal, UNSIGNED-PAYLOAD, or a "
                "STREAMING- value of Signature V4");
}

Result<> Body::choose_checksum(std::string algorithm) {
  for (const std::string& named :
       {TRY(claimed_algorithm(call_.request)), call_.request.header("x-amz-sdk-checksum-algorithm"),
        call_.request.header("x-amz-checksum-algorithm")}) {
    if (named.empty()) continue;
    if (algorithm.empty()) algorithm = TRY(parse_algorithm(named));
    if (algorithm != lower_case(named))
      return refuse(ErrorCode::InvalidRequest,
                    "the checksum algorithm must be {} everywhere, but the request names {}",
                    algorithm, named);
  }
  if (!algorithm.empty()) checksum_.emplace(algorithm);
  return {};
}

Result<> Body::receive(const ByteSink& sink) {
  const ByteSink checksum_and_forward = [&](ByteView bytes) {
    if (checksum_) checksum_->add(bytes);
    return sink(bytes);
  };
  return call_.receive([&](ByteView framed) {
    return chunks_ ? chunks_->add(framed, checksum_and_forward) : checksum_and_forward(framed);
  });
}

Result<> Body::verify(pb::Object& object) {
  const Request& request = call_.request;
  if (chunks_) TRY(chunks_->finish());
  if (const std::string size = request.header("x-amz-decoded-content-length");
      !size.empty() && parse_number(size) != content_bytes(object))
    return refuse(ErrorCode::IncompleteBody,
                  "the body has {}, which is not its x-amz-decoded-content-length",
                  counted(content_bytes(object), "byte"));
  if (!claimed_sha256_.empty() && claimed_sha256_ != content_sha256(object))
    return refuse(ErrorCode::XAmzContentSHA256Mismatch,
                  "the body does not match its x-amz-content-sha256");
  if (!claimed_md5_.empty() && claimed_md5_ != object.md5())
    return refuse(ErrorCode::BadDigest, "the body does not match its Content-MD5");

  const std::string trailer = lower_case(request.header("x-amz-trailer"));
  if (chunks_ &&
      (trailer.empty() ? !chunks_->trailers().empty()
                       : chunks_->trailers().size() != 1 || !chunks_->trailers().contains(trailer)))
    return refuse(ErrorCode::MalformedTrailerError,
                  "the body's trailer is not the one that x-amz-trailer names");
  if (!checksum_) return {};
  const std::string name = checksum_prefix + checksum_->algorithm();
  const std::string actual = record_checksum(*checksum_, object);
  const http::Headers& claims = trailer.empty() ? request.headers : chunks_->trailers();
  if (claims.contains(name) && claims.at(name) != actual)
    return refuse(ErrorCode::BadDigest, "the body does not match its {}", name);
  return {};
}

Result<std::string> Body::receive_whole(const Call& call,
                                        const std::optional<std::string>& algorithm) {
  Body body = TRY(open(call, algorithm));
  TRY(call.reserve_memory(std::min<uint64_t>(
      parse_number(call.request.header("content-length")).value_or(limits::xml_body_bytes),
      limits::xml_body_bytes)));
  std::string text;
  TRY(body.receive([&](ByteView bytes) -> Result<> {
    text += text_of(bytes);
    if (text.size() <= limits::xml_body_bytes) return {};
    return refuse(ErrorCode::MaxMessageLengthExceeded,
                  "this request's body may have at most {} bytes", limits::xml_body_bytes);
  }));
  pb::Object summary;
  summary.set_size(text.size());
  summary.set_sha256(sha256(text));
  summary.set_md5(md5(text));
  TRY(body.verify(summary));
  return text;
}

}  // namespace mendcast::s3
