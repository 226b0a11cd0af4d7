// Shards on their way from nodes to a collector.
#pragma once

#include "client/cluster/link.h"
#include "common/model/convert.h"

namespace mendcast::client {

struct ShardStream {
  int place;  ///< Its position in the Location.
  std::unique_ptr<Connection> connection;
  Matrix coefficients;
  int k;
  Striping striping;
  uint64_t next_stripe;
  Bytes rows;  ///< Of the stripe before `next_stripe`.
  Duration opening_time{};
};

struct ByteRange {
  uint64_t first_byte;
  uint64_t end_byte;
};

using StreamTaker = std::function<bool(int place, Result<ShardStream>)>;

/// Opens streams to `candidates`, `wanted` at first and in their order, and hands each result to
/// `take` until that gives true or none is left. When some are slow to answer, all the others are
/// asked too, so a frozen node costs a reader little.
void open_streams(Link& link, const pb::Location& location, std::vector<int> candidates,
                  size_t wanted, ByteRange range, const StreamTaker& take);

}  // namespace mendcast::client
