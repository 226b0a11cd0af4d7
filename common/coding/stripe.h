// How an object is cut into stripes, and how a stripe becomes rows and comes back.
#pragma once

#include "common/coding/check.h"
#include "common/coding/linear_map.h"

namespace mendcast {

/// Where the bytes of one write lie. The last stripe's packets shrink to fit what is left.
struct Striping {
  uint64_t size;        ///< Of the object.
  int columns;          ///< Packets of data in a stripe.
  size_t packet_bytes;  ///< Of a full stripe.

  size_t stripe_bytes() const { return columns * packet_bytes; }
  uint64_t stripes() const { return divide_up<uint64_t>(size, stripe_bytes()); }
  /// The object's bytes that lie in `stripe`.
  size_t data_bytes(uint64_t stripe) const;
  /// One row of `stripe`, with its check.
  size_t row_bytes(uint64_t stripe) const;
  /// One row from each stripe before `stripe`. Times a shard's rows, it is an offset in the shard.
  uint64_t row_offset(uint64_t stripe) const { return stripe * (packet_bytes + check_bytes); }
  /// One row from every stripe.
  uint64_t row_total() const;

  bool operator==(const Striping&) const = default;
};

/// The largest packet that keeps a stripe of `coded_rows` within limits::coded_stripe_bytes.
size_t packet_bytes_for(int coded_rows);

class StripeEncoder {
 public:
  /// `shards` holds each shard's coefficients.
  explicit StripeEncoder(const std::vector<Matrix>& shards);

  /// Bytes that each shard gets of a stripe with `data_bytes` in it.
  size_t shard_bytes(size_t data_bytes) const;

  /// Writes `shard_bytes(data.size())` bytes at each of `shards`. `data` is not empty.
  void encode(const Id& write, uint64_t stripe, ByteView data, const Outputs& shards);

 private:
  int rows_;
  int columns_;
  LinearMap map_;
};

class StripeDecoder {
 public:
  /// Nothing if these shards do not reach full rank between them.
  static std::optional<StripeDecoder> make(const std::vector<Matrix>& shards);

  /// `shards` point at rows of `row_bytes`, already verified. `data` gets the stripe's packets.
  void decode(const Inputs& shards, size_t row_bytes, Bytes& data) const;

 private:
  StripeDecoder(int rows, const Matrix& solution)
      : rows_(rows), columns_(solution.rows()), map_(solution) {}

  int rows_;
  int columns_;
  LinearMap map_;
};

/// The rows of one stripe that pass their check, out of shards that may be damaged there.
struct ValidRows {
  /// Gives whether all of `offered` were sound.
  bool add(const StripeCheck& check, const Matrix& their_coefficients, ByteView offered);
  /// Fills `into` with the rows that have the `wanted` coefficients. False if these are too few.
  bool make(const Matrix& wanted, Bytes& into) const;

  Matrix coefficients;
  Bytes rows;
};

}  // namespace mendcast
