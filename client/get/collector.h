// Reads one write from any shards that reach full rank between them.
#pragma once

#include <set>

#include "client/cluster/directory.h"
#include "client/get/shard_stream.h"
#include "common/io/side_digest.h"

namespace mendcast::client {

/// Every row is checked before it is used, and a whole write against its SHA-256 before its last
/// bytes are given. A shard that is bad, slow or gone is replaced by another, stripe by stripe,
/// and in the end the sound rows of bad ones are put together.
class Collector {
 public:
  /// `range` lies within the write.
  Collector(const Directory& directory, ReadSource source, ByteRange range);

  /// The next bytes, which last until the next call. Empty at the end.
  Result<ByteView> next();

 private:
  using Reasons = std::map<int, std::string>;  // by place

  Result<> decode_stripe();
  Result<> decode_valid_rows(const Reasons& ruled_out);
  Result<> read_stripe(ShardStream& stream);
  void drop_slow_stream();
  std::pair<bool, double> rank_of(int place) const;
  void note_wait(int place, uint64_t bytes, Duration waited);
  void replenish(Reasons& ruled_out);
  bool reaches_rank();
  int note_failure(int place, const Error& error);
  Error shortage(const Reasons& ruled_out) const;

  const Directory& directory_;
  const ReadSource source_;
  uint64_t position_;
  const uint64_t end_;
  int k_;  // 0 until a shard has told, if no controller did
  std::vector<ShardStream> streams_;
  std::optional<StripeDecoder> decoder_;  // for exactly `streams_`
  std::vector<int> failures_;             // by place
  std::set<int> reported_;
  ValidRows spared_rows_;  // of this stripe, from shards that are damaged in it
  size_t stripe_bytes_ = 0;
  int stalls_ = 0;
  Bytes data_;
  std::optional<io::SideDigest> digest_;  // of data_, if the whole write is read
};

}  // namespace mendcast::client
