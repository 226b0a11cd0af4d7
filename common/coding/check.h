// The check that ends every row. It is linear over GF(2^8), so the matrix that repairs payloads
// also makes their checks, and a wrong row cannot be given a right check on its way.
//
//     check = H(payload) + sum over j of coefficient[j] * salt[j]
//
// The salts depend on the write and the stripe. They catch a zeroed or misplaced row.
#pragma once

#include "common/coding/matrix.h"

namespace mendcast {

inline constexpr size_t check_bytes = 8;

/// payload(z) * z^8 mod z^8 + z^5 + z^4 + z^2 + 76, which is primitive over GF(2^8). The first
/// byte is the highest coefficient, in the payload as in the result's little-endian form.
uint64_t linear_hash(ByteView payload);

/// Seals and verifies the rows of one stripe of one write. A row is its payload, then its check.
class StripeCheck {
 public:
  StripeCheck(const Id& write, uint64_t stripe, int columns);

  /// Fills in the check of the row that holds the stripe's own packet number `column`.
  void seal_source(int column, ByteSpan row) const;

  /// Whether `rows`, one after another, are those that `coefficients` make of this stripe.
  bool verify(const Matrix& coefficients, ByteView rows) const;

 private:
  std::vector<uint64_t> salts_;
};

}  // namespace mendcast
