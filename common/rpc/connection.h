// An RPC connection, which exchanges frames over a ByteStream. A frame holds either an Error, or a
// Protobuf message followed by optional raw "bulk" bytes, such as shard data.
#pragma once

#include <atomic>

#include "common/base/error.h"
#include "common/rpc/byte_stream.h"
#include "common/rpc/cluster_key.h"
#include "common/rpc/frame.h"
#include "common/rpc/socket.h"

namespace google::protobuf {
class MessageLite;
}

namespace mendcast {

class Connection;
using OpenResult = Result<std::unique_ptr<Connection>>;

/// Calls wait as common/io/wait.h describes, and fail after `timeout` without progress. A cancelled
/// call breaks the connection. Not thread-safe.
class Connection {
 public:
  using Message = google::protobuf::MessageLite;

  /// Connects to `host_port` as a client, and completes the TLS handshake.
  static OpenResult open(const std::string& host_port, const ClusterKey& key,
                         Duration connect_timeout = limits::connect_timeout);
  explicit Connection(std::unique_ptr<ByteStream> stream) : stream_(std::move(stream)) {}
  ~Connection();

  /// Sends `message`, after any frames that are already buffered.
  Result<> send(const Message& message, Duration timeout = limits::call_timeout);
  /// Sends `message` and `bulk`, but may leave them buffered until a later `send` or `receive`.
  Result<> queue(const Message& message, ByteView bulk, Duration timeout);
  /// Buffers `message` and `bulk` without sending anything, and so never waits.
  Result<> stage(const Message& message, ByteView bulk = {});
  /// Sends `error`, which the peer's `receive` returns.
  Result<> send_error(const Error& error);

  /// Receives one frame into `message` and `bulk`. If `bulk` is null, a frame that has bulk bytes
  /// is rejected. Buffered frames are sent unless input is waiting, so pipelined requests are
  /// answered together.
  Result<> receive(Message& message, Duration timeout = limits::call_timeout,
                   Bytes* bulk = nullptr);
  /// Receives without waiting. Returns std::nullopt if the frame is still incomplete, in which
  /// case the next call must pass the same `bulk`.
  std::optional<Result<>> try_receive(Message& message, Bytes* bulk = nullptr);

  /// Sends `request`, and waits for the reply.
  template <typename Reply>
  Result<Reply> call(const Message& request, Duration timeout = limits::call_timeout) {
    TRY(send(request, timeout));
    Reply reply;
    TRY(receive(reply, timeout));
    return reply;
  }

  /// Sends the value of `reply`, or its error.
  template <typename Reply>
  Result<> answer(const Result<Reply>& reply) {
    return reply ? send(*reply) : send_error(reply.error());
  }

  /// Returns true once the connection itself has failed. An Error sent by the peer does not break
  /// the connection.
  bool broken() const { return broken_; }
  /// Marks the connection as broken, and returns `reason`.
  Error give_up(Error reason) {
    broken_ = true;
    return reason;
  }

  ByteStream& stream() { return *stream_; }
  const Fd& socket() const { return stream_->socket(); }

 private:
  friend class Pool;

  Result<> stage_frame(uint8_t status, std::string_view body, ByteView bulk);
  Result<std::optional<uint8_t>> try_read_frame(Bytes* bulk);
  Result<bool> try_fill(ByteSpan part, size_t offset);

  /// Marks the connection as broken if `outcome` is an error, and returns `outcome`.
  template <typename T>
  Result<T> track_failure(Result<T> outcome) {
    broken_ = broken_ || !outcome;
    return outcome;
  }

  const std::unique_ptr<ByteStream> stream_;
  bool broken_ = false;
  // Shared by a pool's connections to one peer. It is set when one of them is given up unanswered.
  std::shared_ptr<std::atomic<bool>> is_route_dead_;
  // Counts against a pool's limit on connections to one peer. It is null for a shared stream.
  std::shared_ptr<void> pool_permit_;
  // The frame that is being received, and how many of its bytes have arrived.
  std::array<uint8_t, FrameHeader::bytes> head_{};
  Bytes body_;
  size_t received_bytes_ = 0;
};

}  // namespace mendcast
