// Decodes a request's body, and verifies it against the length, digests, checksum and chunk
// signatures that the client sent.
#pragma once

#include "gateway/operations/call.h"
#include "gateway/protocol/checksum.h"

namespace mendcast::s3 {

class Body {
 public:
  /// Validates the headers that describe the body, without reading the body. `algorithm` names a
  /// checksum to compute even if the client sends none. If it is "", the request's own algorithm is
  /// used, if it has one. std::nullopt means that the request's checksum does not describe its
  /// body, as in CompleteMultipartUpload, so none is computed.
  static Result<Body> open(const Call& call, const std::optional<std::string>& algorithm = "");
  /// Reads a short body into memory, and verifies it. See `open` for `algorithm`.
  static Result<std::string> receive_whole(const Call& call,
                                           const std::optional<std::string>& algorithm = "");

  explicit Body(const Call& call) : call_(call) {}

  /// Receives and decodes the body, and passes its payload to `sink`.
  Result<> receive(const ByteSink& sink);
  /// Verifies the body after it has been received. `object` must contain the payload's
  /// size, SHA-256 and MD5. The computed checksum, if any, is stored in `object`.
  Result<> verify(pb::Object& object);

 private:
  Result<> choose_framing();
  Result<> choose_checksum(std::string algorithm);

  const Call& call_;
  std::optional<ChunkDecoder> chunks_;
  std::optional<Checksum> checksum_;
  std::string claimed_sha256_;
  std::string claimed_md5_;
};

/// Returns the algorithm of the request's checksum header or trailer, or "" if it has neither.
Result<std::string> claimed_algorithm(const Request& request);

}  // namespace mendcast::s3
