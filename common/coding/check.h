// The checksum, or "check", at the end of every row. It is linear over GF(2^8), so the matrix that
// repairs payloads also produces their checks. A node never has to recompute a check, and therefore
// cannot attach a valid one to a corrupt row.
//
//     check = H(payload) + sum over j of coefficient[j] * salt[j]
//
// H is `linear_hash`. The salts are derived from the write id and the stripe number, so that a
// zeroed or misplaced row fails its check.
#pragma once

#include "common/coding/matrix.h"

namespace mendcast {

inline constexpr size_t check_bytes = 8;

/// Returns payload(z) * z^8 modulo z^8 + z^5 + z^4 + z^2 + 76, a primitive polynomial over GF(2^8).
/// The first byte is the highest coefficient, both in the payload and in the little-endian form of
/// the result.
uint64_t linear_hash(ByteView payload);

/// Computes and verifies the checks of one stripe of one write. A row consists of its payload
/// followed by its check.
class StripeCheck {
 public:
  StripeCheck(const Id& write, uint64_t stripe, int columns);

  /// Writes the check at the end of `row`, whose payload is the stripe's uncoded packet number
  /// `column`.
  void seal_source(int column, ByteSpan row) const;

  /// Returns true if every row in `rows` has a valid check for the corresponding row of
  /// `coefficients`. The rows are contiguous and of equal length.
  bool verify(const Matrix& coefficients, ByteView rows) const;

  /// Converts the checks of `rows` from those of this stripe to those of `other`. The payloads are
  /// not read, so a row that was corrupt stays corrupt.
  void convert(const StripeCheck& other, const Matrix& coefficients, ByteSpan rows) const;

 private:
  std::vector<uint64_t> salts_;
};

}  // namespace mendcast
