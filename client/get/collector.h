// Reads and decodes one write, from any set of shards whose rows together have full rank.
#pragma once

#include "client/get/fetcher.h"
#include "common/io/background_digest.h"

namespace mendcast::client {

/// Every row is verified before it is used. If the whole write is read, its SHA-256 is verified
/// before the last bytes are returned. A shard that is corrupt, slow or missing is replaced by
/// another at any stripe. As a last resort, a stripe is decoded from the valid rows of corrupt
/// shards. A range reads only the uncoded rows that hold it, if their nodes are well.
///
/// Not thread-safe.
class Collector {
 public:
  /// `range` must lie within the write.
  Collector(const Directory& directory, ReadSource source, ByteRange range);

  /// Returns the next bytes, which stay valid until the next call. Returns an empty view at the
  /// end.
  Result<ByteView> next();

 private:
  Result<bool> copy_uncoded_rows();
  Result<> decode_stripe();
  Result<> decode_valid_rows();

  const Directory& directory_;
  const ReadSource source_;
  uint64_t position_;
  const uint64_t end_;
  std::unique_ptr<Fetcher> fetcher_;
  std::optional<StripeDecoder> decoder_;
  std::vector<uint64_t> decoded_shards_;  // The shards that `decoder_` was made for.
  Bytes data_;
  std::optional<io::BackgroundDigest> digest_;  // Present only if the whole write is being read.
};

}  // namespace mendcast::client
