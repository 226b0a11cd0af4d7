// Opens the streams over which nodes send shards to a collector.
#pragma once

#include "client/cluster/link.h"
#include "common/model/convert.h"

namespace mendcast::client {

/// The write that a collector reads, and the nodes that have its shards.
struct ReadSource {
  /// Describes a committed write, as a lookup returned it.
  static ReadSource committed(pb::Location location);

  /// Describes the first `stripes` stripes of a put that is still in progress. `places` are those
  /// of the ticket's places that have received all of them.
  static ReadSource pending(const pb::PutTicket& ticket, std::vector<pb::Place> places,
                            uint64_t stripes, size_t stripe_bytes);

  Id write;
  std::string name;  ///< Used only in error messages.
  uint64_t size = 0;
  uint32_t packet_bytes = 0;
  std::string sha256;            ///< Not known for a pending write.
  std::optional<pb::Code> code;  ///< Not known if the lookup went to the nodes, with no controller.
  std::vector<pb::Place> places;
  bool is_pending = false;
};

/// An open connection on which a node is sending one shard, stripe by stripe.
struct ShardStream {
  int place;  ///< A position in `ReadSource::places`.
  std::unique_ptr<Connection> connection;
  Matrix coefficients;
  int k;
  Striping striping;
  uint64_t next_stripe;
  Bytes rows;  ///< The rows of the stripe before `next_stripe`.
  Duration opening_time{};
};

struct ByteRange {
  uint64_t first_byte;
  uint64_t end_byte;
};

/// Receives the result of opening one stream. Returns true if no more streams are needed.
using StreamCallback = std::function<bool(int place, Result<ShardStream>)>;

/// Opens streams to `candidates` in order, starting with the first `wanted` of them. It passes each
/// result to `on_stream`, until that returns true or no candidate is left. If some nodes are slow
/// to answer, all remaining candidates are tried too, so a frozen node delays the reader only
/// briefly.
void open_streams(Link& link, const ReadSource& source, std::vector<int> candidates, size_t wanted,
                  ByteRange range, const StreamCallback& on_stream);

}  // namespace mendcast::client
