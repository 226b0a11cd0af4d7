// Takes the aws-chunked framing off a body, and checks its signatures if it has them.
#pragma once

#include "common/base/crypto.h"
#include "gateway/auth/signature.h"

namespace mendcast::s3 {

/// Takes the next bytes.
using Output = std::function<Result<>(ByteView)>;

class ChunkDecoder {
 public:
  explicit ChunkDecoder(std::optional<SignatureChain> chain) : chain_(std::move(chain)) {}

  /// Nothing that it gives to `take` may be trusted before `finish` has succeeded.
  Result<> add(ByteView framed, const Output& take);
  Result<> finish();
  /// After that.
  const http::Headers& trailers() const { return trailers_; }

 private:
  enum class Line { size, end_of_chunk, trailer };

  Result<> take_line();
  Result<> begin_chunk(const std::string& line);
  Result<> check_chunk();
  Result<> take_trailer(const std::string& line);

  std::optional<SignatureChain> chain_;
  uint64_t left_ = 0;  // of the chunk
  Line expected_ = Line::size;
  std::string line_;
  std::string signature_;
  Digest digest_;
  http::Headers trailers_;
  std::string signed_trailers_;
  int trailer_lines_ = 0;
};

}  // namespace mendcast::s3
