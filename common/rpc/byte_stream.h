// A reliable stream of bytes to one peer. It is either a TLS connection, or one of many streams
// that share such a connection.
#pragma once

#include "common/base/bytes.h"
#include "common/io/wait.h"
#include "common/rpc/tcp_stats.h"

namespace mendcast {

/// Only `flush` and `await_input` wait. The `try_*` methods return false or 0 instead, and `watch`
/// then says when to call them again. Not thread-safe, except for `interrupt`. A stream is unusable
/// after any failure.
class ByteStream {
 public:
  /// Output should be flushed once this much is buffered, which is enough to justify a system call.
  static constexpr size_t flush_threshold_bytes = 128 * KiB;

  struct Progress {
    uint64_t bytes = 0;    ///< What the peer has acknowledged or sent.
    Time at;               ///< When that last grew, or possibly later.
    Duration allowance{};  ///< See TcpStats.
  };

  ByteStream() = default;
  ByteStream(const ByteStream&) = delete;
  ByteStream& operator=(const ByteStream&) = delete;
  virtual ~ByteStream() = default;

  /// Buffers `bytes` without sending anything.
  virtual Result<> stage(ByteView bytes) = 0;
  /// Sends buffered bytes. Returns true once there are none left.
  virtual Result<bool> try_flush() = 0;
  virtual Result<size_t> try_read(ByteSpan into) = 0;
  /// Makes `set` end when `try_flush` can send more or, if `for_input`, when more has arrived.
  virtual void watch(io::WaitSet& set, bool for_input = true) = 0;

  /// Returns the number of bytes that `try_flush` has yet to send.
  virtual size_t unsent_bytes() const = 0;
  /// Returns the number of bytes that have been sent, but not acknowledged.
  virtual size_t unacknowledged_bytes() const = 0;
  virtual Progress progress() const = 0;
  /// Returns true if there is input in memory. It needs no system call.
  virtual bool has_buffered_input() const = 0;
  /// Returns true if data or the end of the stream has arrived.
  virtual bool has_input() const = 0;
  /// Returns true if the peer has closed the stream, even if some of its data is still unread.
  virtual bool is_closed_by_peer() const = 0;

  /// Returns true if the cluster key has changed since the stream was opened. The stream still
  /// works, but will be cut off when its key is removed, so it should not be used for new work.
  virtual bool has_outdated_key() const = 0;

  /// Frees the buffers, if they are empty, to save memory while the stream is idle.
  virtual void release_buffers() = 0;
  /// Makes the call in progress, and all later ones, fail.
  virtual void interrupt() = 0;
  /// Returns the socket that carries the stream, for its addresses and statistics.
  virtual const Fd& socket() const = 0;

  /// Sends all buffered bytes. Fails after `timeout` without progress.
  Result<> flush(Duration timeout);
  /// Waits until `has_input` is true, and returns false on a timeout or a cancellation.
  bool await_input(Duration timeout);
};

/// Tells when a stream has made no progress for too long. On a congested link, a socket may take
/// far longer to become ready than its bytes take to move, so any acknowledged byte counts as
/// progress.
class StallTimer {
 public:
  /// The stream's loss allowance is added to `timeout`.
  StallTimer(const ByteStream& stream, Duration timeout);

  /// Fails if the stream has stalled. Otherwise makes `set` end when it must be checked again.
  Result<> check(io::WaitSet& set);

 private:
  const ByteStream& stream_;
  const Duration timeout_;
  std::optional<uint64_t>
      bytes_;  // It is first read at the timeout, because that takes a system call.
  Time progress_at_ = Clock::now();
  Time check_at_ = progress_at_ + timeout_;
};

/// Returns the error for a peer that has not responded within `timeout`.
Error timeout_error(Duration timeout);
Error closed_error();

}  // namespace mendcast
