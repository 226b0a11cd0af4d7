#include "common/multicast/datagram.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

#include <algorithm>

#include "common/base/error.h"

namespace mendcast::multicast {
namespace {

constexpr uint8_t version = 1;
constexpr size_t report_head_bytes = 21;

// EVP_CIPHER_CTX_ctrl would be simpler, but it makes OpenSSL 3.0 look up the nonce length again for
// every datagram.
std::array<OSSL_PARAM, 2> tag_parameter(uint8_t* tag) {
  return {{OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, tag, tag_bytes), OSSL_PARAM_END}};
}

}  // namespace

std::optional<Header> peek_header(ByteView datagram) {
  if (datagram.size() < overhead_bytes || datagram[0] != version ||
      datagram[1] > static_cast<uint8_t>(Kind::report)) {
    return std::nullopt;
  }
  return Header{static_cast<Kind>(datagram[1]),
                datagram[2],
                datagram[3],
                load_le<uint32_t>(&datagram[channel_offset]),
                load_le<uint32_t>(&datagram[8]),
                load_le<uint32_t>(&datagram[12])};
}

Cipher::Cipher(std::string_view key) : context_(EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free) {
  REQUIRE(key.size() == key_bytes);
  REQUIRE(EVP_CipherInit_ex2(context_.get(), EVP_aes_128_gcm(), bytes_of(key).data(), nullptr, 1,
                             nullptr) == 1);
}

void Cipher::begin(const uint8_t* header, uint8_t* expected_tag) {
  const bool sealing = expected_tag == nullptr;
  std::array<uint8_t, 12> nonce{header[2]};
  std::copy_n(header + 8, 4, &nonce[4]);
  int count = 0;
  REQUIRE(EVP_CipherInit_ex2(context_.get(), nullptr, nullptr, nonce.data(), sealing,
                             sealing ? nullptr : tag_parameter(expected_tag).data()) == 1);
  REQUIRE(EVP_CipherUpdate(context_.get(), nullptr, &count, header, header_bytes) == 1);
}

void Cipher::seal(const Header& header, ByteView payload, Bytes& out) {
  out.resize(out.size() + payload.size() + overhead_bytes);
  uint8_t* at = &out[out.size() - payload.size() - overhead_bytes];
  at[0] = version;
  at[1] = static_cast<uint8_t>(header.kind);
  at[2] = header.party;
  at[3] = header.index;
  store_le(at + channel_offset, header.channel);
  store_le(at + 8, header.counter);
  store_le(at + 12, header.block);

  begin(at, nullptr);
  uint8_t* tag = at + header_bytes + payload.size();
  int count = 0;
  REQUIRE(payload.empty() || EVP_CipherUpdate(context_.get(), at + header_bytes, &count,
                                              payload.data(), payload.size()) == 1);
  REQUIRE(EVP_CipherFinal_ex(context_.get(), tag, &count) == 1);
  REQUIRE(EVP_CIPHER_CTX_get_params(context_.get(), tag_parameter(tag).data()) == 1);
}

std::optional<ByteView> Cipher::open(ByteSpan datagram) {
  const ByteSpan payload = datagram.subspan(header_bytes, datagram.size() - overhead_bytes);
  uint8_t* tag = datagram.last(tag_bytes).data();
  begin(datagram.data(), tag);
  int count = 0;
  const bool authentic = EVP_CipherUpdate(context_.get(), payload.data(), &count, payload.data(),
                                          payload.size()) == 1 &&
                         EVP_CipherFinal_ex(context_.get(), tag, &count) == 1;
  return authentic ? std::optional<ByteView>(payload) : std::nullopt;
}

Bytes Report::encode() const {
  Bytes payload(report_head_bytes + missing.size());
  uint8_t* at = payload.data();
  for (const uint32_t field : {highest_counter, received, credit, first_block, block_limit}) {
    store_le(at, field);
    at += sizeof field;
  }
  *at = is_reply ? 1 : 0;
  std::ranges::copy(missing, at + 1);
  return payload;
}

std::optional<Report> Report::decode(ByteView payload) {
  if (payload.size() < report_head_bytes) return std::nullopt;
  const auto field = [&](size_t i) { return load_le<uint32_t>(&payload[4 * i]); };
  return Report{field(0),
                field(1),
                field(2),
                field(3),
                field(4),
                payload[report_head_bytes - 1] != 0,
                Bytes(payload.begin() + report_head_bytes, payload.end())};
}

}  // namespace mendcast::multicast
