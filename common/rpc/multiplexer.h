// Carries many byte streams over one TLS connection. The streams take turns, and each has its own
// flow control, so one whose reader is slow delays no other. docs/formats.md describes the
// segments.
#pragma once

#include <deque>
#include <map>

#include "common/rpc/tls_stream.h"

namespace mendcast {

/// Thread-safe. Each stream may be used on any thread, and keeps the Multiplexer alive.
class Multiplexer : public std::enable_shared_from_this<Multiplexer> {
 public:
  using OnStream = std::function<void(std::unique_ptr<ByteStream>)>;

  explicit Multiplexer(std::unique_ptr<TlsStream> carrier) : carrier_(std::move(carrier)) {}

  /// Moves the streams' bytes until the connection fails, the wait is cancelled, or there has been
  /// no stream for `idle_timeout`. All streams then fail. A server passes `on_stream`, which
  /// receives each stream that the client opens, and must not wait.
  void run(Duration idle_timeout, const OnStream& on_stream = {});
  /// Opens a stream to the server. Returns null once `run` has ended.
  std::unique_ptr<ByteStream> open();

 private:
  class ByteQueue;
  class Stream;
  struct Channel;
  enum class Kind : uint8_t { open = 1, data = 2, credit = 3, close = 4 };

  Result<> exchange(Duration idle_timeout, const OnStream& on_stream);
  std::unique_ptr<ByteStream> add_stream(uint32_t id);
  void queue(Kind kind, uint32_t id, uint32_t value);
  void schedule(Channel& channel);
  Bytes take_output();
  Result<size_t> dispatch(ByteView input, std::vector<std::unique_ptr<ByteStream>>& opened);

  const std::unique_ptr<TlsStream> carrier_;  // Only `run` reads and writes it.
  io::Event has_output_;
  std::mutex mutex_;  // It protects the members below, and every Channel.
  std::map<uint32_t, Channel*> channels_;
  std::deque<uint32_t> turns_;  // The channels that have data to send, and credit for it.
  Bytes output_;
  uint32_t last_id_ = 0;
  Time last_closed_at_ = Clock::now();
  bool has_ended_ = false;
};

}  // namespace mendcast
