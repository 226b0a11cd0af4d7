// An RPC connection, which exchanges frames over TLS. A frame holds either an Error, or a Protobuf
// message followed by optional raw "bulk" bytes, such as shard data.
#pragma once

#include <atomic>

#include "common/base/error.h"
#include "common/rpc/frame.h"
#include "common/rpc/socket.h"
#include "common/rpc/tls_stream.h"

namespace google::protobuf {
class MessageLite;
}

namespace mendcast {

/// Calls block, and fail after `timeout` without progress. Not thread-safe.
class Connection {
 public:
  using Message = google::protobuf::MessageLite;

  /// Connects to `host_port` as a client, and completes the TLS handshake.
  static Result<std::unique_ptr<Connection>> open(const std::string& host_port,
                                                  const ClusterKey& key, std::stop_token stop = {});
  Connection(Fd socket, const ClusterKey& key, TlsStream::Side side)
      : stream_(std::move(socket), key, side) {}
  ~Connection() {
    if (is_route_dead_ && stream_.is_unanswered()) *is_route_dead_ = true;
  }

  /// Sends `message`, after any frames that are already buffered.
  Result<> send(const Message& message, Duration timeout = limits::call_timeout);
  /// Sends `message` and `bulk`, but may leave them buffered until a later `send` or `receive`.
  Result<> queue(const Message& message, ByteView bulk, Duration timeout);
  /// Buffers `message` and `bulk` without sending anything, and so never blocks.
  Result<> stage(const Message& message, ByteView bulk);
  /// Sends `error`, which the peer's `receive` returns.
  Result<> send_error(const Error& error);

  /// Sends any buffered frames, and then receives one frame into `message` and `bulk`. If `bulk` is
  /// null, a frame that has bulk bytes is rejected.
  Result<> receive(Message& message, Duration timeout = limits::call_timeout,
                   Bytes* bulk = nullptr);
  /// Receives without blocking. Returns std::nullopt if the frame is still incomplete, in which
  /// case the next call must pass the same `bulk`.
  std::optional<Result<>> try_receive(Message& message, Bytes* bulk);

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

  /// Returns a guard. While the guard exists, a stop request breaks the connection.
  [[nodiscard]] auto interrupt_on(std::stop_token stop) const {
    return std::stop_callback(std::move(stop), [this] { stream_.interrupt(); });
  }

  TlsStream& stream() { return stream_; }

 private:
  friend class AsyncConnection;
  friend class Pool;

  Result<ByteView> stage_head(uint8_t status, std::string_view body, ByteView bulk);
  Result<std::optional<uint8_t>> try_read_frame(Bytes* bulk);
  Result<bool> try_fill(ByteSpan part, size_t offset);

  /// Marks the connection as broken if `outcome` is an error, and returns `outcome`.
  template <typename T>
  Result<T> track_failure(Result<T> outcome) {
    broken_ = broken_ || !outcome;
    return outcome;
  }

  TlsStream stream_;
  bool broken_ = false;
  // Shared by a pool's connections to one peer. It is set when one of them is given up unanswered.
  std::shared_ptr<std::atomic<bool>> is_route_dead_;
  // The frame that is being received, and how many of its bytes have arrived.
  std::array<uint8_t, FrameHeader::bytes> head_{};
  Bytes body_;
  size_t received_bytes_ = 0;
};

}  // namespace mendcast
