#include "common/multicast/block.h"

#include <algorithm>
#include <cstring>

#include "common/coding/field.h"
#include "common/coding/linear_map.h"

namespace mendcast::multicast {
namespace {

Matrix cauchy_row(int index, int datagrams) {
  Matrix row(1, datagrams);
  for (int j = 0; j < datagrams; ++j) row.row(0)[j] = gf::inverse(index ^ j);
  return row;
}

const LinearMap& parity_of_full_block(int index) {
  static const std::vector<LinearMap> maps = [] {
    std::vector<LinearMap> all;
    for (int i = block_datagrams; i < block_indices; ++i)
      all.emplace_back(cauchy_row(i, block_datagrams));
    return all;
  }();
  return maps[index - block_datagrams];
}

}  // namespace

size_t StreamShape::length(uint32_t block, int index) const {
  if (index >= block_datagrams) return payload_bytes;
  const size_t start = index * payload_bytes;
  return start < block_bytes(block) ? std::min(payload_bytes, block_bytes(block) - start) : 0;
}

void make_parity(ByteView data, size_t payload_bytes, int index, Bytes& parity) {
  const auto datagrams = static_cast<int>(data.size() / payload_bytes);
  Inputs inputs;
  point_at_rows(inputs, data.data(), datagrams, payload_bytes);
  parity.resize(payload_bytes);
  if (datagrams == block_datagrams) {
    parity_of_full_block(index).apply(inputs, {parity.data()}, payload_bytes);
  } else {
    LinearMap(cauchy_row(index, datagrams)).apply(inputs, {parity.data()}, payload_bytes);
  }
}

Bytes BufferPool::take() {
  if (buffers_.empty()) return {};
  Bytes memory = std::move(buffers_.back());
  buffers_.pop_back();
  return memory;
}

BlockAssembly::BlockAssembly(int datagrams, size_t payload_bytes, Bytes memory)
    : payload_bytes_(payload_bytes), missing_(datagrams), data_(std::move(memory)) {
  data_.resize(datagrams * payload_bytes);
}

void BlockAssembly::add(int index, ByteView payload) {
  if (missing_ == 0 || held_[index]) return;
  held_[index] = true;
  if (index < block_datagrams) {
    uint8_t* place = &data_[index * payload_bytes_];
    std::memcpy(place, payload.data(), payload.size());
    std::fill(place + payload.size(), place + payload_bytes_, 0);
  } else {
    parities_.emplace_back(index, Bytes(payload.begin(), payload.end()));
  }
  if (--missing_ == 0 && !parities_.empty()) solve();
}

// Recovers the missing data datagrams from the parity datagrams.
void BlockAssembly::solve() {
  const auto datagrams = static_cast<int>(data_.size() / payload_bytes_);
  const auto gaps = static_cast<int>(parities_.size());
  Inputs inputs;
  Outputs outputs;
  for (int j = 0; j < datagrams; ++j) {
    if (held_[j]) {
      inputs.push_back(&data_[j * payload_bytes_]);
    } else {
      outputs.push_back(&data_[j * payload_bytes_]);
    }
  }
  // Each parity datagram contributes one row of the equation
  // on_gaps * (missing data) = on_inputs * (received data, then parity).
  Matrix on_gaps(gaps, gaps);
  Matrix on_inputs(gaps, datagrams);
  for (int i = 0; i < gaps; ++i) {
    const Matrix row = cauchy_row(parities_[i].first, datagrams);
    uint8_t* gap = on_gaps.row(i);
    uint8_t* input = on_inputs.row(i);
    for (int j = 0; j < datagrams; ++j) *(held_[j] ? input++ : gap++) = row.row(0)[j];
    input[i] = 1;
    inputs.push_back(parities_[i].second.data());
  }
  // A square submatrix of a Cauchy matrix is never singular.
  const Matrix inverse = *express(Matrix::identity(gaps), on_gaps);
  LinearMap(inverse * on_inputs).apply(inputs, outputs, payload_bytes_);
  parities_.clear();
}

}  // namespace mendcast::multicast
