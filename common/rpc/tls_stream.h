// A byte stream over TLS 1.3. The cluster key is the pre-shared key, so the handshake proves it
// in both directions, and an ephemeral exchange keeps past traffic safe if it leaks.
#pragma once

#include <memory>

#include "common/rpc/cluster_key.h"
#include "common/rpc/socket.h"

struct ssl_st;

namespace mendcast {

/// Calls block. A `patience` is how long one may go without progress. One thread at a time,
/// except for `interrupt`. After any failure the stream is of no further use.
class TlsStream {
 public:
  enum class Side { client, server };

  TlsStream(Fd socket, ClusterKey key, Side side);
  TlsStream(const TlsStream&) = delete;
  TlsStream& operator=(const TlsStream&) = delete;
  ~TlsStream();

  /// Within limits::handshake_time altogether. ErrorKind::denied if the keys differ.
  Result<> handshake();

  /// May hold bytes back until `flush` or the next read.
  Result<> write(ByteView bytes, Duration patience);
  Result<> flush(Duration patience);
  Result<> read(ByteSpan into, Duration patience);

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

  bool wait(short events);
  bool send_pending();
  long receive(char* into, size_t most);
  Error failure() const;

  Fd socket_;
  ClusterKey key_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  Bytes pending_;  // Records are gathered here, so that one system call sends many.
  Duration patience_{};
  Time deadline_ = Time::max();
  int os_code_ = 0;
};

}  // namespace mendcast
