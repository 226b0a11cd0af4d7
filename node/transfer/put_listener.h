// The node's side of a broadcast put. It receives each stripe's uncoded source rows by multicast,
// and encodes its own shard's rows from them.
#pragma once

#include "common/coding/linear_map.h"
#include "common/multicast/driver.h"
#include "common/rpc/connection.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// Not thread-safe.
class PutListener {
 public:
  /// Joins the multicast group on the interface of the `writer` connection. `coefficients` are
  /// those of this node's shard.
  static Result<std::unique_ptr<PutListener>> open(const pb::Listen& listen, Connection& writer,
                                                   const Matrix& coefficients);
  PutListener(Fd socket, Connection& writer, const Matrix& coefficients);

  /// Receives datagrams and sends reports until the next frame arrives on the writer's connection.
  Result<> await_frame();
  /// Encodes one stripe's `rows` from the range `sources` of the stream. The row checks are
  /// computed from those of the source rows, and the caller must verify them.
  Result<> make_rows(const pb::StreamRange& sources, Bytes& rows);

 private:
  Connection& writer_;
  const int rows_;
  const int columns_;
  const LinearMap map_;
  multicast::UdpSocket socket_;
  multicast::Drops drops_;
  multicast::Driver driver_{socket_, nullptr, drops_};
  multicast::Receiver* receiver_ = nullptr;
  uint64_t used_bytes_ = 0;
  Bytes sources_;
};

}  // namespace mendcast::node
