// Reads one write from any shards that reach full rank between them.
#pragma once

#include <set>

#include "client/directory.h"
#include "client/shard_stream.h"
#include "client/side_digest.h"

namespace mendcast::client {

/// Every row is checked before it is used, and a whole write against its SHA-256 before its last
/// bytes are given. A shard that is bad, slow or gone is replaced by another, stripe by stripe.
class Collector {
 public:
  /// `range` lies within the write.
  Collector(const Directory& directory, pb::Location location, ByteRange range);

  /// The next bytes, which last until the next call. Empty at the end.
  Result<ByteView> next();

 private:
  using Reasons = std::map<int, std::string>;  // by place

  Result<> gather();
  Result<> read_stripe(ShardStream& stream);
  void replenish(Reasons& ruled_out);
  bool reaches_rank();
  int note_mishap(int place, const Error& error);
  Error shortage(const Reasons& ruled_out) const;

  const Directory& directory_;
  const pb::Location location_;
  uint64_t position_;
  const uint64_t end_;
  int k_;  // 0 until a shard has told, if no controller did
  std::vector<ShardStream> streams_;
  std::optional<StripeDecoder> decoder_;  // for exactly `streams_`
  std::vector<int> mishaps_;              // by place
  std::set<int> reported_;
  Bytes data_;
  std::optional<SideDigest> digest_;  // of data_, if the whole write is read
};

}  // namespace mendcast::client
