// Receives one node's shard of a write, stripe by stripe.
#pragma once

#include "client/cluster/link.h"
#include "client/get/get_machine.h"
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

  /// Returns true if the write is small, and known to have only one stripe.
  bool is_small() const;

  Id write;
  std::string name;  ///< Used only in error messages.
  uint64_t size = 0;
  uint32_t packet_bytes = 0;
  std::optional<std::string> sha256;  ///< If set, a read of the whole write is checked against it.
  std::optional<pb::Code> code;  ///< Not known if the lookup went to the nodes, with no controller.
  std::vector<pb::Place> places;
  bool is_pending = false;
  std::optional<Code> parsed_code;
};

/// It never waits. Not thread-safe.
class ShardStream {
 public:
  /// Asks for the stripes that overlap `range`. With `first_packet`, the shard must be uncoded, and
  /// only the rows that overlap `range` are asked for. `link`, `source` and `place` must outlive
  /// the stream.
  ShardStream(Link& link, const ReadSource& source, const pb::Place& place, ByteRange range,
              std::optional<int> first_packet);
  ~ShardStream();

  /// Returns true once `rows` are those of the stripe that contains the byte `position`. Until then
  /// it makes `set` end when there is more to do. Earlier stripes are skipped.
  Result<bool> poll(uint64_t position, io::WaitSet& set);
  GetMachine::Measurement measure() const;

  /// These are known once the node has answered.
  const std::optional<ShardShape>& shape() const { return shape_; }
  int k() const { return k_; }
  /// The rows have not been verified.
  const Bytes& rows() const { return rows_; }

 private:
  Result<bool> poll_small_read(io::WaitSet& set);
  Result<bool> receive(uint64_t position);
  Result<> accept(const pb::ShardDescriptor& descriptor);

  Link& link_;
  const ReadSource& source_;
  const pb::Place& place_;
  const ByteRange range_;
  Pool& pool_;
  pb::NodeRequest request_;
  // The request either joins other small reads, or has a connection of its own.
  std::shared_ptr<SmallReads::Read> small_read_;
  std::optional<Dial> dial_;
  std::unique_ptr<Connection> connection_;
  std::optional<ShardShape> shape_;
  int k_ = 0;
  uint64_t next_stripe_ = 0;
  Bytes rows_;
};

}  // namespace mendcast::client
