// Reads and decodes one write, from any set of shards whose rows together have full rank.
#pragma once

#include <set>

#include "client/cluster/directory.h"
#include "client/get/shard_stream.h"
#include "common/io/background_digest.h"

namespace mendcast::client {

/// Every row is verified before it is used. If the whole write is read, its SHA-256 is verified
/// before the last bytes are returned. A shard that is corrupt, slow or missing is replaced by
/// another at any stripe. As a last resort, a stripe is decoded from the valid rows of corrupt
/// shards.
///
/// Not thread-safe. A "place" is an index into `ReadSource::places`.
class Collector {
 public:
  /// `range` must lie within the write.
  Collector(const Directory& directory, ReadSource source, ByteRange range);

  /// Returns the next bytes, which stay valid until the next call. Returns an empty view at the
  /// end.
  Result<ByteView> next();

 private:
  using Reasons = std::map<int, std::string>;  // Error messages, keyed by place.

  Result<> decode_stripe();
  Result<> decode_valid_rows(const Reasons& ruled_out);
  Result<> read_stripe(ShardStream& stream);
  void drop_slow_stream();
  std::pair<bool, double> preference_of(int place) const;
  void record_wait(int place, uint64_t bytes, Duration waited);
  void open_more_streams(Reasons& ruled_out);
  bool reaches_rank();
  int record_failure(int place, const Error& error);
  Error too_few_shards(const Reasons& ruled_out) const;

  const Directory& directory_;
  const ReadSource source_;
  uint64_t position_;
  const uint64_t end_;
  int k_;  // 0 until a shard is opened, if the lookup did not return the code.
  std::vector<ShardStream> streams_;
  std::optional<StripeDecoder> decoder_;  // Valid only for the current `streams_`.
  std::vector<int> failures_;             // Failure counts, indexed by place.
  std::set<int> reported_;
  // The valid rows of the current stripe, taken from shards that are corrupt in this stripe.
  ValidRows salvaged_rows_;
  size_t stripe_bytes_ = 0;
  int stalls_ = 0;
  Bytes data_;
  std::optional<io::BackgroundDigest> digest_;  // Present only if the whole write is being read.
};

}  // namespace mendcast::client
