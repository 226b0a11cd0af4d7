// Frames over TLS. A frame is a Protobuf message with optional bulk bytes, or else an Error.
#pragma once

#include "common/base/error.h"
#include "common/rpc/frame.h"
#include "common/rpc/tls_stream.h"

namespace google::protobuf {
class MessageLite;
}

namespace mendcast {

/// Calls block, for at most `timeout` without progress. One thread at a time.
class Connection {
 public:
  using Message = google::protobuf::MessageLite;

  static Result<std::unique_ptr<Connection>> open(const std::string& host_port,
                                                  const ClusterKey& key, std::stop_token stop = {});
  Connection(Fd socket, const ClusterKey& key, TlsStream::Side side)
      : stream_(std::move(socket), key, side) {}

  Result<> send(const Message& message, Duration timeout = limits::call_timeout);
  /// Like `send`, but the frame may wait for a later `send` or `receive`.
  Result<> queue(const Message& message, ByteView bulk, Duration timeout);
  /// Like `queue`, but it sends nothing, and so never blocks.
  Result<> stage(const Message& message, ByteView bulk);
  /// The peer's `receive` gives `error`.
  Result<> send_error(const Error& error);

  /// Bulk bytes go to `bulk`. With none given, a frame that has some is refused.
  Result<> receive(Message& message, Duration timeout = limits::call_timeout,
                   Bytes* bulk = nullptr);
  /// Nothing until the frame is whole. It is then to be called again with the same `bulk`.
  std::optional<Result<>> try_receive(Message& message, Bytes* bulk);

  template <typename Reply>
  Result<Reply> call(const Message& request, Duration timeout = limits::call_timeout) {
    TRY(send(request, timeout));
    Reply reply;
    TRY(receive(reply, timeout));
    return reply;
  }

  template <typename Reply>
  Result<> answer(const Result<Reply>& reply) {
    return reply ? send(*reply) : send_error(reply.error());
  }

  /// Whether the last failure was the connection's own, rather than an Error from the peer.
  bool broken() const { return broken_; }

  /// While the result lives, a stop request breaks the connection.
  [[nodiscard]] auto interrupt_on(std::stop_token stop) const {
    return std::stop_callback(std::move(stop), [this] { stream_.interrupt(); });
  }

  TlsStream& stream() { return stream_; }

 private:
  friend class AsyncConnection;

  Result<ByteView> stage_head(uint8_t status, std::string_view body, ByteView bulk);
  Result<std::optional<uint8_t>> try_read_frame(Bytes* bulk);
  Result<bool> try_fill(ByteSpan part, size_t offset);

  template <typename T>
  Result<T> watch(Result<T> outcome) {
    broken_ = broken_ || !outcome;
    return outcome;
  }

  TlsStream stream_;
  bool broken_ = false;
  std::array<uint8_t, FrameHeader::bytes> head_{};  // of the frame that is coming in
  Bytes body_;
  size_t received_bytes_ = 0;
};

}  // namespace mendcast
