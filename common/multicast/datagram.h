// What a stream puts on the wire: a 16-byte header, a payload under AES-GCM, and a 16-byte tag.
#pragma once

#include <memory>

#include "common/base/bytes.h"

struct evp_cipher_ctx_st;

namespace mendcast::multicast {

inline constexpr size_t header_bytes = 16;
inline constexpr size_t tag_bytes = 16;
inline constexpr size_t overhead_bytes = header_bytes + tag_bytes;
inline constexpr size_t key_bytes = 16;
inline constexpr size_t channel_offset = 4;  ///< In the header.
inline constexpr size_t ip_and_udp_bytes = 20 + 8;
/// With Ethernet's header. The meter and the rate limit count these too.
inline constexpr size_t framing_bytes = 14 + ip_and_udp_bytes;
inline constexpr size_t largest_datagram_bytes = 8972;  ///< For an MTU of 9000.
inline constexpr size_t default_datagram_bytes = 1472;  ///< For an MTU of 1500.
inline constexpr size_t smallest_datagram_bytes = 512;

enum class Kind : uint8_t {
  data,
  data_asking,  ///< The sender wants a report.
  poll,         ///< It wants one, and has nothing to send.
  report,
};

struct Header {
  Kind kind = Kind::data;
  /// 0 is the sender, and i + 1 its receiver i.
  uint8_t party = 0;
  /// Within the block. From 64 on, it is parity.
  uint8_t index = 0;
  uint32_t channel = 0;
  /// Numbers all of one party's datagrams, from 1. With `party` it is the nonce, so a key is
  /// made for one stream and never used again.
  uint32_t counter = 0;
  uint32_t block = 0;
};

/// Not yet authentic: it only says which key to try.
std::optional<Header> peek_header(ByteView datagram);

class Cipher {
 public:
  explicit Cipher(std::string_view key);

  /// Appends the datagram to `out`.
  void seal(const Header& header, ByteView payload, Bytes& out);

  /// Decrypts in place a datagram that `peek_header` accepted. Nothing if it is not authentic.
  std::optional<ByteView> open(ByteSpan datagram);

 private:
  /// `expected_tag` is null for a datagram that is to be sealed.
  void begin(const uint8_t* header, uint8_t* expected_tag);

  std::unique_ptr<evp_cipher_ctx_st, void (*)(evp_cipher_ctx_st*)> context_;
};

/// All that a receiver has to say. Each one replaces the last, so any may be lost.
struct Report {
  uint32_t highest_counter = 0;  ///< Whatever was sent before it has arrived, or is lost.
  uint32_t received = 0;         ///< Datagrams so far; with the above, it gives the loss.
  uint32_t credit = 0;           ///< Datagrams that its socket's buffer can take.
  uint32_t first_block = 0;      ///< All blocks before this one are whole.
  uint32_t block_limit = 0;      ///< It has no room for blocks from this one on.
  bool prompt = false;           ///< It answers a request that has just come.
  Bytes lacking;                 ///< Datagrams that each block from `first_block` on still needs.

  Bytes encode() const;
  static std::optional<Report> decode(ByteView payload);
};

}  // namespace mendcast::multicast
