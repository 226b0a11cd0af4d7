// A byte stream over TLS 1.3. The cluster key is the pre-shared key, so the handshake authenticates
// both sides. An ephemeral key exchange keeps past traffic secret even if the cluster key leaks.
#pragma once

#include <memory>

#include "common/base/file.h"
#include "common/rpc/cluster_key.h"
#include "common/rpc/descriptor.h"

struct ssl_st;

namespace mendcast {

/// Methods that take a `timeout` block, and fail after that long without progress. Methods named
/// `try_*` never block, and return false or 0 instead. Their caller must then wait for the socket
/// to become writable if `unsent_bytes` is non-zero, and readable otherwise.
///
/// Not thread-safe, except for `interrupt`. The stream is unusable after any failure.
class TlsStream {
 public:
  /// Output is flushed once this much is buffered, which is enough to justify a system call.
  static constexpr size_t flush_threshold_bytes = 128 * KiB;

  enum class Side { client, server };

  TlsStream(Fd socket, ClusterKey key, Side side,
            uint64_t records_per_key = limits::tls_records_per_key);
  TlsStream(const TlsStream&) = delete;
  TlsStream& operator=(const TlsStream&) = delete;
  ~TlsStream();

  /// Performs the handshake, which may take limits::lossy_handshake_timeout in total. Fails with
  /// ErrorKind::denied if the peer has a different cluster key.
  Result<> handshake();
  Result<bool> try_handshake();

  /// Encrypts `bytes` into the output buffer, without sending anything.
  Result<> stage(ByteView bytes);
  /// Encrypts and sends `bytes`. Some may stay buffered until the next flush.
  Result<> write(ByteView bytes, Duration timeout);
  Result<> flush(Duration timeout);
  Result<bool> try_flush();
  Result<size_t> try_read(ByteSpan into);
  /// Waits until the socket is ready, so that a `try_*` call can make progress.
  Result<> wait(Duration timeout) const;
  /// Returns the error for a peer that has not responded within `timeout`.
  static Error timeout_error(Duration timeout);

  /// Returns the number of buffered bytes that have not been passed to the kernel.
  size_t unsent_bytes() const { return output_.size() - sent_bytes_; }
  /// Returns the number of bytes in the kernel's send queue that the peer has not acknowledged.
  size_t unacknowledged_bytes() const;
  /// Makes the destructor reset the connection if the peer has not acknowledged everything. The
  /// kernel would otherwise go on retransmitting from the closed socket.
  void abandon_unacknowledged_bytes() const;
  /// Frees the buffers, if they are empty, to save memory while the stream is idle.
  void release_buffers();

  /// Makes blocking calls fail at `deadline`, even if they are making progress. The deadline
  /// applies until it is set again.
  void set_deadline(Time deadline) { deadline_ = deadline; }

  /// Returns true if data or the end of the stream arrives within `timeout`.
  bool readable(Duration timeout = {}) const;
  /// Returns true if the peer has closed the connection, even if some of its data is still unread.
  bool is_closed_by_peer() const;

  /// Makes the call in progress, and all later ones, fail.
  void interrupt() const;

  /// Returns the kernel's count of the bytes sent and received on this connection, including packet
  /// headers.
  uint64_t wire_bytes() const;
  /// Returns how many segments the kernel has sent again.
  uint32_t retransmissions() const;
  /// Returns true if the kernel is retransmitting, because the peer has stopped acknowledging.
  bool is_unanswered() const;
  /// Returns the kernel's smoothed round-trip time.
  Duration round_trip() const;

  const Fd& socket() const { return socket_; }

 private:
  friend struct TlsCallbacks;

  Error failure() const;

  Fd socket_;
  ClusterKey key_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  Bytes output_;           // Encrypted records, buffered so that one system call sends many.
  size_t sent_bytes_ = 0;  // How much of `output_` has been sent.
  const uint64_t records_per_key_;
  uint64_t records_ = 0;  // Records sent under the current key.
  bool would_block_ = false;
  Time deadline_ = Time::max();
  int last_errno_ = 0;  // The errno of the last failed socket call, or 0.
};

}  // namespace mendcast
