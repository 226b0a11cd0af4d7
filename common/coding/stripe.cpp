#include "common/coding/stripe.h"

#include <algorithm>

#include "common/base/limits.h"

namespace mendcast {

size_t Striping::data_bytes(uint64_t stripe) const {
  return std::min<uint64_t>(stripe_bytes(), size - stripe * stripe_bytes());
}

size_t Striping::row_bytes(uint64_t stripe) const {
  return divide_up<size_t>(data_bytes(stripe), columns) + check_bytes;
}

uint64_t Striping::row_total() const {
  return size == 0 ? 0 : row_offset(stripes() - 1) + row_bytes(stripes() - 1);
}

RowRun Striping::rows_holding(ByteRange range, uint64_t stripe, int first_packet, int rows) const {
  const uint64_t start = stripe * stripe_bytes(), end = start + data_bytes(stripe);
  const uint64_t packet = row_bytes(stripe) - check_bytes;
  const auto row_of = [&](uint64_t column) {
    return std::clamp(static_cast<int>(column) - first_packet, 0, rows);
  };
  const int first = row_of((std::clamp(range.first_byte, start, end) - start) / packet);
  return {first,
          std::max(0, row_of(divide_up(std::clamp(range.end_byte, start, end) - start, packet)) -
                          first)};
}

size_t packet_bytes_for(int coded_rows) {
  size_t bytes = limits::packet_bytes;
  while (bytes * coded_rows > limits::coded_stripe_bytes) bytes /= 2;
  return bytes;
}

bool ValidRows::add(const StripeCheck& check, const Matrix& offered_coefficients,
                    ByteView offered) {
  const int before = coefficients.rows();
  const size_t row_bytes = offered.size() / offered_coefficients.rows();
  for (int i = 0; i < offered_coefficients.rows(); ++i) {
    const Matrix row_coefficients = offered_coefficients.select({i});
    const ByteView row = offered.subspan(i * row_bytes, row_bytes);
    if (!check.verify(row_coefficients, row)) continue;
    coefficients.append(row_coefficients);
    rows.insert(rows.end(), row.begin(), row.end());
  }
  return coefficients.rows() == before + offered_coefficients.rows();
}

bool ValidRows::make(const Matrix& wanted, Bytes& into) const {
  const std::optional<Matrix> solution =
      rows.empty() ? std::nullopt : express(wanted, coefficients);
  if (!solution) return false;
  const size_t row_bytes = rows.size() / coefficients.rows();
  into.resize(wanted.rows() * row_bytes);
  Inputs inputs;
  point_at_rows(inputs, rows.data(), coefficients.rows(), row_bytes);
  Outputs outputs;
  point_at_rows(outputs, into.data(), wanted.rows(), row_bytes);
  LinearMap(*solution).apply(inputs, outputs, row_bytes);
  return true;
}

StripeEncoder::StripeEncoder(const std::vector<Matrix>& shards)
    : rows_(shards.at(0).rows()), columns_(shards[0].columns()), map_(stacked(shards)) {}

size_t StripeEncoder::shard_bytes(size_t data_bytes) const {
  return rows_ * (divide_up<size_t>(data_bytes, columns_) + check_bytes);
}

void StripeEncoder::encode(const Id& write, uint64_t stripe, ByteView data, const Outputs& shards) {
  const size_t row_bytes = shard_bytes(data.size()) / rows_;
  // The scratch buffer belongs to the thread, because many encoders may be idle at once.
  thread_local Bytes sources;
  sources.resize(columns_ * row_bytes);
  const StripeCheck check(write, stripe, columns_);
  for (int column = 0; column < columns_; ++column) {
    const ByteSpan row = ByteSpan(sources).subspan(column * row_bytes, row_bytes);
    const size_t taken = std::min(data.size(), row_bytes - check_bytes);
    std::fill(std::copy_n(data.begin(), taken, row.begin()), row.end(), 0);
    data = data.subspan(taken);
    check.seal_source(column, row);
  }
  Inputs inputs;
  point_at_rows(inputs, sources.data(), columns_, row_bytes);
  Outputs outputs;
  for (uint8_t* shard : shards) point_at_rows(outputs, shard, rows_, row_bytes);
  map_.apply(inputs, outputs, row_bytes);
}

std::optional<StripeDecoder> StripeDecoder::make(const std::vector<Matrix>& shards) {
  if (shards.empty()) return std::nullopt;
  const auto solution = express(Matrix::identity(shards[0].columns()), stacked(shards));
  if (!solution) return std::nullopt;
  return StripeDecoder(shards[0].rows(), *solution);
}

void StripeDecoder::decode(const Inputs& shards, size_t row_bytes, Bytes& data) const {
  const size_t packet_bytes = row_bytes - check_bytes;
  data.resize(columns_ * packet_bytes);
  Inputs inputs;
  for (const uint8_t* shard : shards) point_at_rows(inputs, shard, rows_, row_bytes);
  Outputs outputs;
  point_at_rows(outputs, data.data(), columns_, packet_bytes);
  map_.apply(inputs, outputs, packet_bytes);
}

}  // namespace mendcast
