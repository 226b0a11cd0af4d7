// Forward error correction for multicast streams.
//
// A stream is divided into blocks of 64 datagrams. Instead of retransmitting a lost datagram, the
// sender sends a parity datagram from a Cauchy code. A block with m data datagrams can be decoded
// from any m distinct data or parity datagrams. One parity datagram therefore helps every receiver
// that has lost a datagram of the block, whichever one it lost.
#pragma once

#include <bitset>

#include "common/base/bytes.h"

namespace mendcast::multicast {

inline constexpr int block_datagrams = 64;
/// Within a block, indices below `block_datagrams` are data, and the rest are parity.
inline constexpr int block_indices = 256;
/// The maximum receive window, in blocks. It bounds the size of a report.
inline constexpr uint32_t max_open_blocks = 256;

/// The length of a stream and of its datagrams. Both ends know these before the stream starts.
struct StreamShape {
  uint64_t bytes;
  size_t payload_bytes;  ///< The payload size of every datagram except the stream's last.

  /// Returns the shape for a stream of unknown length. Such a stream runs out of nonces before it
  /// reaches its nominal end.
  static StreamShape endless(size_t payload_bytes) {
    return {uint64_t{UINT32_MAX / 2} * block_datagrams * payload_bytes, payload_bytes};
  }

  size_t full_block_bytes() const { return block_datagrams * payload_bytes; }
  uint32_t blocks() const { return divide_up<uint64_t>(bytes, full_block_bytes()); }
  size_t block_bytes(uint32_t block) const {
    return std::min<uint64_t>(full_block_bytes(), bytes - uint64_t{block} * full_block_bytes());
  }
  int datagrams(uint32_t block) const { return divide_up(block_bytes(block), payload_bytes); }
  /// Returns the payload size of datagram `index`, or 0 if the block has no such datagram.
  size_t length(uint32_t block, int index) const;
};

/// Computes the parity datagram `index` of one block. `data` must be padded with zeros to a whole
/// number of payloads.
void make_parity(ByteView data, size_t payload_bytes, int index, Bytes& parity);

/// Recycles the buffers of finished blocks, because faulting in fresh pages costs more than filling
/// them.
class BufferPool {
 public:
  /// Returns a buffer of unspecified size and contents.
  Bytes take();
  void recycle(Bytes memory) { buffers_.push_back(std::move(memory)); }

 private:
  std::vector<Bytes> buffers_;
};

/// Reassembles one block from data and parity datagrams.
class BlockAssembly {
 public:
  /// `memory` is reused as the block's buffer. Its contents do not matter.
  BlockAssembly(int datagrams, size_t payload_bytes, Bytes memory);

  /// Adds a datagram, and ignores duplicates. `payload` must have the size that
  /// `StreamShape::length` returns.
  void add(int index, ByteView payload);
  /// Returns how many more datagrams are needed to complete the block.
  int missing() const { return missing_; }
  /// Returns the block's data, padded with zeros to a whole number of payloads. The block must be
  /// complete.
  ByteView data() const { return data_; }
  Bytes take_memory() { return std::move(data_); }

 private:
  void solve();

  size_t payload_bytes_;
  int missing_;
  Bytes data_;
  std::bitset<block_indices> held_;
  std::vector<std::pair<int, Bytes>> parities_;
};

}  // namespace mendcast::multicast
