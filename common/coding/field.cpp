#include "common/coding/field.h"

#include <isa-l/erasure_code.h>

namespace mendcast::gf {

const std::array<uint8_t, 256>& times(uint8_t a) {
  static const auto products = [] {
    std::array<std::array<uint8_t, 256>, 256> table{};
    for (int x = 0; x < 256; ++x) {
      for (int y = 0; y < 256; ++y) table[x][y] = gf_mul(x, y);
    }
    return table;
  }();
  return products[a];
}

uint8_t inverse(uint8_t a) { return gf_inv(a); }

}  // namespace mendcast::gf
