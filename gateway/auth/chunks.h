// Decodes a request body in the aws-chunked encoding, and verifies its signatures if it is signed.
#pragma once

#include "common/base/crypto.h"
#include "gateway/auth/signature.h"

namespace mendcast::s3 {

/// A callback that consumes the next piece of a byte stream.
using ByteSink = std::function<Result<>(ByteView)>;

class ChunkDecoder {
 public:
  /// `chain` verifies the chunks' signatures. Pass std::nullopt for an unsigned body.
  explicit ChunkDecoder(std::optional<SignatureChain> chain) : chain_(std::move(chain)) {}

  /// Decodes the next piece of the body, and passes its payload to `sink`. The payload must not be
  /// trusted until `finish` has succeeded.
  Result<> add(ByteView framed, const ByteSink& sink);
  /// Checks that the body is complete, and verifies the trailer's signature.
  Result<> finish();
  /// Returns the trailing headers. They are valid once `finish` has succeeded.
  const http::Headers& trailers() const { return trailers_; }

 private:
  enum class Line { size, end_of_chunk, trailer };

  Result<> process_line();
  Result<> begin_chunk(const std::string& line);
  Result<> check_chunk();
  Result<> process_trailer(const std::string& line);

  std::optional<SignatureChain> chain_;
  uint64_t chunk_bytes_left_ = 0;
  Line expected_ = Line::size;
  std::string line_;
  std::string signature_;
  Digest digest_;
  http::Headers trailers_;
  std::string signed_trailers_;
  int trailer_lines_ = 0;
};

}  // namespace mendcast::s3
