// Takes the aws-chunked framing off a body, and checks its signatures if it has them.
#pragma once

#include "client/gateway/signature.h"
#include "common/base/crypto.h"

namespace mendcast::s3 {

/// Gives the next bytes, or 0 at the end.
using Input = std::function<Result<size_t>(ByteSpan)>;

class ChunkReader {
 public:
  ChunkReader(Input input, std::optional<SignatureChain> chain)
      : input_(std::move(input)), chain_(std::move(chain)) {}

  /// An Input. Nothing that it has given may be trusted before it has given 0.
  Result<size_t> read(ByteSpan into);
  /// Once it has given 0.
  const http::Headers& trailers() const { return trailers_; }

 private:
  Result<std::optional<std::string>> read_line();
  Result<> begin_chunk();
  Result<> check_chunk();
  Result<> read_trailers();

  Input input_;
  std::optional<SignatureChain> chain_;
  uint64_t left_ = 0;
  std::string signature_;
  Digest digest_;
  bool ended_ = false;
  http::Headers trailers_;
};

}  // namespace mendcast::s3
