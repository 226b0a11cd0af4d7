// A stream is cut into blocks of 64 datagrams. Loss is mended with Cauchy parity: any datagrams
// of a block, as many as it has data, give it back. So one parity datagram serves every receiver
// that lacks one, whichever it lacks.
#pragma once

#include <bitset>

#include "common/base/bytes.h"

namespace mendcast::multicast {

inline constexpr int block_datagrams = 64;
inline constexpr int block_indices = 256;
/// The most blocks that may be open at once. It bounds a report's size.
inline constexpr uint32_t max_open_blocks = 256;

/// Both ends know this before the first datagram.
struct StreamShape {
  uint64_t bytes;
  size_t payload_bytes;  ///< Of every datagram but the stream's last.

  /// For a stream whose length is not known. Its nonces run out before it does.
  static StreamShape endless(size_t payload_bytes) {
    return {uint64_t{UINT32_MAX / 2} * block_datagrams * payload_bytes, payload_bytes};
  }

  size_t full_block_bytes() const { return block_datagrams * payload_bytes; }
  uint32_t blocks() const { return divide_up<uint64_t>(bytes, full_block_bytes()); }
  size_t block_bytes(uint32_t block) const {
    return std::min<uint64_t>(full_block_bytes(), bytes - uint64_t{block} * full_block_bytes());
  }
  int datagrams(uint32_t block) const { return divide_up(block_bytes(block), payload_bytes); }
  /// The payload of datagram `index`, or 0 if the block has no such datagram.
  size_t length(uint32_t block, int index) const;
};

/// The parity datagram `index` of `data`, which is padded with zeros to whole payloads.
void make_parity(ByteView data, size_t payload_bytes, int index, Bytes& parity);

/// The memory of blocks that are done with, since fresh pages cost more than their use.
class SpareMemory {
 public:
  /// It may hold anything, or nothing.
  Bytes take();
  void give_back(Bytes memory) { kept_.push_back(std::move(memory)); }

 private:
  std::vector<Bytes> kept_;
};

/// Gathers one block.
class BlockAssembly {
 public:
  /// `memory` is used for the data, whatever it holds.
  BlockAssembly(int datagrams, size_t payload_bytes, Bytes memory);

  /// `payload` has the length that the stream's shape gives.
  void add(int index, ByteView payload);
  int lacking() const { return lacking_; }
  /// Once nothing is lacking. Padded as for `make_parity`.
  ByteView data() const { return data_; }
  Bytes take_memory() { return std::move(data_); }

 private:
  void solve();

  size_t payload_bytes_;
  int lacking_;
  Bytes data_;
  std::bitset<block_indices> held_;
  std::vector<std::pair<int, Bytes>> parities_;
};

}  // namespace mendcast::multicast
