// A node's end of a put by broadcast. It receives the stripes' own rows, and makes its shard's.
#pragma once

#include "common/coding/linear_map.h"
#include "common/multicast/driver.h"
#include "common/rpc/connection.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// One thread.
class PutListener {
 public:
  /// It listens on the interface by which `writer` came. `coefficients` are the shard's.
  static Result<std::unique_ptr<PutListener>> open(const pb::Listen& listen, Connection& writer,
                                                   const Matrix& coefficients);
  PutListener(Fd socket, Connection& writer, const Matrix& coefficients);

  /// Receives, and answers the sender, until the writer's next frame has come.
  Result<> await_frame();
  /// The checks of `rows` are made from those of the sources, and are still to be verified.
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
