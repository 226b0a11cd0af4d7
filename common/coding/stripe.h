// Splits an object into stripes, and encodes and decodes them.
//
// A stripe's data is divided into packets of equal size. A row is a linear combination of those
// packets, followed by a check (see check.h). A shard stores a fixed number of rows of every
// stripe.
#pragma once

#include "common/coding/check.h"
#include "common/coding/linear_map.h"

namespace mendcast {

/// A range of adjacent rows in a stripe.
struct RowRun {
  int first;
  int count;
};

/// A range of an object's bytes.
struct ByteRange {
  uint64_t first_byte;
  uint64_t end_byte;
};

/// Describes how one write is divided into stripes. The packets of the last stripe shrink to fit
/// the remaining bytes.
struct Striping {
  uint64_t size;        ///< The object's size in bytes.
  int columns;          ///< The number of data packets in a stripe.
  size_t packet_bytes;  ///< The size of a packet in a full stripe.

  size_t stripe_bytes() const { return columns * packet_bytes; }
  uint64_t stripes() const { return divide_up<uint64_t>(size, stripe_bytes()); }
  /// Returns how many of the object's bytes are in `stripe`.
  size_t data_bytes(uint64_t stripe) const;
  /// Returns the size of one row of `stripe`, including its check.
  size_t row_bytes(uint64_t stripe) const;
  /// Returns the total size of one row from each stripe before `stripe`. Multiply it by a shard's
  /// number of rows to get the stripe's offset in that shard.
  uint64_t row_offset(uint64_t stripe) const { return stripe * (packet_bytes + check_bytes); }
  /// Returns the total size of one row from every stripe.
  uint64_t row_total() const;
  /// Like `row_offset`, but `stripe` may also be the number of stripes.
  uint64_t row_total_before(uint64_t stripe) const {
    return stripe < stripes() ? row_offset(stripe) : row_total();
  }
  /// Given a shard whose `rows` rows are the uncoded packets from `first_packet` on, returns those
  /// that hold any of `range` in `stripe`.
  RowRun rows_holding(ByteRange range, uint64_t stripe, int first_packet, int rows) const;

  bool operator==(const Striping&) const = default;
};

/// Returns the largest packet size for which `coded_rows` packets fit in
/// limits::coded_stripe_bytes.
size_t packet_bytes_for(int coded_rows);

/// Encodes a stripe's data into the rows of each shard.
class StripeEncoder {
 public:
  /// `shards` holds each shard's coefficients.
  explicit StripeEncoder(const std::vector<Matrix>& shards);

  /// Returns how many bytes each shard stores for a stripe that has `data_bytes` of data.
  size_t shard_bytes(size_t data_bytes) const;

  /// Encodes `data`, which must not be empty. Writes `shard_bytes(data.size())` bytes to each
  /// buffer in `shards`.
  void encode(const Id& write, uint64_t stripe, ByteView data, const Outputs& shards);

 private:
  int rows_;
  int columns_;
  LinearMap map_;
};

/// Recovers a stripe's data from the rows of a fixed set of shards.
class StripeDecoder {
 public:
  /// `shards` holds each shard's coefficients. Returns std::nullopt if together they do not have
  /// full rank.
  static std::optional<StripeDecoder> make(const std::vector<Matrix>& shards);

  /// Decodes one stripe into `data`, including any padding. Each element of `shards` points to that
  /// shard's rows, which have `row_bytes` each and must already have been verified.
  void decode(const Inputs& shards, size_t row_bytes, Bytes& data) const;

 private:
  StripeDecoder(int rows, const Matrix& solution)
      : rows_(rows), columns_(solution.rows()), map_(solution) {}

  int rows_;
  int columns_;
  LinearMap map_;
};

/// Collects the valid rows of one stripe from shards that may be partly corrupt.
struct ValidRows {
  /// Verifies each row of `offered`, and keeps the valid ones. Returns true if all were valid.
  bool add(const StripeCheck& check, const Matrix& offered_coefficients, ByteView offered);
  /// Computes the rows with the `wanted` coefficients and stores them in `into`. Returns false if
  /// the rows collected so far do not span them.
  bool make(const Matrix& wanted, Bytes& into) const;

  Matrix coefficients;
  Bytes rows;
};

}  // namespace mendcast
