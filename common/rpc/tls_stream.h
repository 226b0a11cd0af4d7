// A byte stream over TLS 1.3. The cluster key is the pre-shared key, so the handshake proves it
// in both directions, and an ephemeral exchange keeps past traffic safe if it leaks.
#pragma once

#include <memory>

#include "common/rpc/cluster_key.h"
#include "common/rpc/socket.h"

struct ssl_st;

namespace mendcast {

/// The calls that take a `timeout` block, for that long without progress. Those called `try_` give
/// false or 0 where they would have to, and are for a caller that waits for the socket itself: to
/// send if there are `unsent_bytes`, and otherwise to receive.
///
/// One thread at a time, except for `interrupt`. After any failure the stream is of no further use.
class TlsStream {
 public:
  /// What is worth a system call.
  static constexpr size_t gathered_bytes = 128 * KiB;

  enum class Side { client, server };

  TlsStream(Fd socket, ClusterKey key, Side side,
            uint64_t records_per_key = limits::records_per_key);
  TlsStream(const TlsStream&) = delete;
  TlsStream& operator=(const TlsStream&) = delete;
  ~TlsStream();

  /// Within limits::handshake_timeout altogether. ErrorKind::denied if the keys differ.
  Result<> handshake();
  Result<bool> try_handshake();

  /// Seals `bytes`, and sends nothing.
  Result<> stage(ByteView bytes);
  /// May hold bytes back until a flush.
  Result<> write(ByteView bytes, Duration timeout);
  Result<> flush(Duration timeout);
  Result<bool> try_flush();
  Result<size_t> try_read(ByteSpan into);
  /// Until it is worth trying again.
  Result<> wait(Duration timeout) const;
  static Error silence(Duration timeout);

  size_t unsent_bytes() const { return pending_.size() - sent_bytes_; }
  /// Those that the kernel has taken, and the peer's has not.
  size_t unacknowledged_bytes() const;
  /// Frees its memory, for a time of idleness.
  void shed_buffers();

  /// Until the next call of this, others fail at `deadline`, whatever progress they make.
  void set_deadline(Time deadline) { deadline_ = deadline; }

  /// Whether bytes or the end of the stream arrive within `timeout`.
  bool readable(Duration timeout = {}) const;

  /// Makes the call in progress, and all later ones, fail.
  void interrupt() const;

  /// The kernel's count of this connection's bytes in both directions, with packet headers.
  uint64_t wire_bytes() const;

  const Fd& socket() const { return socket_; }

 private:
  friend struct TlsCallbacks;

  Error failure() const;

  Fd socket_;
  ClusterKey key_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  Bytes pending_;          // Records are gathered here, so that one system call sends many.
  size_t sent_bytes_ = 0;  // of those
  const uint64_t records_per_key_;
  uint64_t records_ = 0;  // under the present key
  bool would_block_ = false;
  Time deadline_ = Time::max();
  int os_code_ = 0;
};

}  // namespace mendcast
