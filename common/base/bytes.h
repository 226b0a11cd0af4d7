// Byte buffers, their encodings, and the random ids that identify clusters, nodes and writes.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace mendcast {

using Bytes = std::vector<uint8_t>;
using ByteView = std::span<const uint8_t>;
using ByteSpan = std::span<uint8_t>;

inline ByteView bytes_of(std::string_view text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}
inline std::string_view text_of(ByteView bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

std::string to_hex(std::string_view bytes);
/// Returns std::nullopt unless `hex` consists of pairs of hexadecimal digits.
std::optional<std::string> from_hex(std::string_view hex);

/// Reads a little-endian integer, which is the usual byte order on disk and on the wire.
template <typename T>
T load_le(const uint8_t* from) {
  T value = 0;
  for (size_t i = 0; i < sizeof(T); ++i) value |= static_cast<T>(from[i]) << (8 * i);
  return value;
}
/// Writes `value` as a little-endian integer.
template <typename T>
void store_le(uint8_t* to, T value) {
  for (size_t i = 0; i < sizeof(T); ++i) to[i] = static_cast<uint8_t>(value >> (8 * i));
}

/// Returns `total` / `part`, rounded up.
template <typename T>
constexpr T divide_up(T total, T part) {
  return total / part + (total % part == 0 ? 0 : 1);
}

/// A 128-bit id. It is held in a string because Protobuf and the catalog store it that way.
using Id = std::string;
inline constexpr size_t id_bytes = 16;

/// XORs `id` into `digest`. Since ids are random, two sets of ids can be compared by comparing
/// their digests.
void xor_into(std::string& digest, const Id& id);

}  // namespace mendcast
