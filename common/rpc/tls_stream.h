// A byte stream over TLS 1.3. The cluster key is the pre-shared key, so the handshake authenticates
// both sides. An ephemeral key exchange keeps past traffic secret even if the cluster key leaks.
#pragma once

#include <atomic>
#include <memory>

#include "common/rpc/byte_stream.h"
#include "common/rpc/cluster_key.h"

struct ssl_st;

namespace mendcast {

class TlsStream final : public ByteStream {
 public:
  enum class Side { client, server };

  TlsStream(Fd socket, ClusterKey key, Side side,
            uint64_t records_per_key = limits::tls_records_per_key);
  ~TlsStream() override;

  /// Makes a client use `secret` instead of the first key. Call it before `handshake`.
  void use_key(std::string secret) { secret_ = std::move(secret); }

  /// Asks the server for a connection that a Multiplexer will share. Call it before `handshake`.
  void offer_sharing();
  /// Performs the handshake. Fails with ErrorKind::denied if the server does not have the client's
  /// key. Afterwards, the stream ends if that key is removed from the key file.
  Result<> handshake();
  /// Returns true if sharing was offered and accepted. Servers before protocol 3 do not accept it.
  bool is_shared() const;

  Result<> stage(ByteView bytes) override;
  Result<bool> try_flush() override;
  Result<size_t> try_read(ByteSpan into) override;
  void watch(io::WaitSet& set, bool for_input = true) override;
  size_t unsent_bytes() const override { return plaintext_.size() + output_.size() - sent_bytes_; }
  size_t unacknowledged_bytes() const override { return unacknowledged_bytes_of(socket_); }
  Progress progress() const override;
  bool has_buffered_input() const override;
  bool has_input() const override;
  bool is_closed_by_peer() const override;
  bool has_outdated_key() const override { return key_.first() != first_key_; }
  void release_buffers() override;
  void interrupt() override;
  const Fd& socket() const override { return socket_; }

 private:
  friend struct TlsCallbacks;

  Result<bool> try_handshake();
  Result<> encrypt(ByteView bytes);
  Error failure() const;

  const Fd socket_;
  io::Watch watch_{socket_.get()};
  const ClusterKey key_;
  const std::string first_key_ = key_.first();  // As of the stream's creation.
  std::string secret_ = first_key_;             // The key that the handshake uses.
  std::shared_ptr<void> key_watch_;
  std::atomic<bool> is_revoked_ = false;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  Bytes plaintext_;        // Short pieces, which are collected so that they share a record.
  Bytes output_;           // Encrypted records, buffered so that one system call sends many.
  size_t sent_bytes_ = 0;  // How much of `output_` has been sent.
  const uint64_t records_per_key_;
  uint64_t records_ = 0;  // Records sent under the current key.
  bool would_block_ = false;
  int last_errno_ = 0;  // The errno of the last failed socket call, or 0.
};

}  // namespace mendcast
