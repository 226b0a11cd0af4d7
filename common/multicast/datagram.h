// The wire format of a datagram: a 16-byte header, a payload encrypted with AES-GCM, and a 16-byte
// authentication tag.
#pragma once

#include <memory>

#include "common/base/bytes.h"

struct evp_cipher_ctx_st;

namespace mendcast::multicast {

inline constexpr size_t header_bytes = 16;
inline constexpr size_t tag_bytes = 16;
inline constexpr size_t overhead_bytes = header_bytes + tag_bytes;
inline constexpr size_t key_bytes = 16;
inline constexpr size_t channel_offset = 4;  ///< The offset of the channel id in the header.
inline constexpr size_t ethernet_bytes = 14;
/// The Ethernet, IPv4 and UDP headers of a datagram. IPv6 takes 20 bytes more.
inline constexpr size_t framing_bytes = ethernet_bytes + 20 + 8;
inline constexpr size_t largest_datagram_bytes = 8972;  ///< For an MTU of 9000.
inline constexpr size_t default_datagram_bytes = 1472;  ///< For an MTU of 1500.
inline constexpr size_t smallest_datagram_bytes = 512;

enum class Kind : uint8_t {
  data,
  data_with_request,  ///< Data, with a request for a report.
  poll,               ///< A request for a report, with no data.
  report,
};

struct Header {
  Kind kind = Kind::data;
  /// Identifies who sent the datagram: 0 for the stream's sender, or i + 1 for receiver i.
  uint8_t party = 0;
  /// The datagram's index within its block. Indices from 64 upwards are parity.
  uint8_t index = 0;
  uint32_t channel = 0;
  /// The party's sequence number, starting at 1. `party` and `counter` form the nonce, so a key
  /// must never be used for more than one stream.
  uint32_t counter = 0;
  uint32_t block = 0;
};

/// Parses a header without authenticating it, so that the caller can select a key. Returns
/// std::nullopt if the datagram is malformed.
std::optional<Header> peek_header(ByteView datagram);

/// Encrypts and decrypts the datagrams of one stream. Not thread-safe.
class Cipher {
 public:
  explicit Cipher(std::string_view key);

  /// Encrypts `payload`, and appends the complete datagram to `out`.
  void seal(const Header& header, ByteView payload, Bytes& out);

  /// Decrypts in place a datagram that `peek_header` has accepted. Returns its payload, or
  /// std::nullopt if authentication fails.
  std::optional<ByteView> open(ByteSpan datagram);

 private:
  /// Starts decrypting a datagram, or encrypting one if `expected_tag` is null.
  void begin(const uint8_t* header, uint8_t* expected_tag);

  std::unique_ptr<evp_cipher_ctx_st, void (*)(evp_cipher_ctx_st*)> context_;
};

/// A receiver's acknowledgement and flow-control state. Each report supersedes all earlier ones, so
/// losing one is harmless.
struct Report {
  /// The highest counter received. Earlier datagrams have either arrived or been lost.
  uint32_t highest_counter = 0;
  /// The number of datagrams received. The rest, up to `highest_counter`, were lost.
  uint32_t received = 0;
  uint32_t credit = 0;       ///< How many datagrams fit in the receiver's socket buffer.
  uint32_t first_block = 0;  ///< All blocks before this one are complete.
  uint32_t block_limit = 0;  ///< The first block beyond the receive window.
  bool is_reply = false;     ///< True if this is an immediate reply to a request.
  Bytes missing;  ///< How many more datagrams each block needs, starting with `first_block`.

  Bytes encode() const;
  static std::optional<Report> decode(ByteView payload);
};

}  // namespace mendcast::multicast
