#include <immintrin.h>

#include "common/coding/gfni.h"

namespace mendcast::gfni {
namespace {

struct Bits256 {
  using Vector = __m256i;
  static Vector broadcast(uint64_t cell) { return _mm256_set1_epi64x(cell); }
  static Vector multiply(Vector bytes, Vector factor) {
    return _mm256_gf2p8affine_epi64_epi8(bytes, factor, 0);
  }
};

}  // namespace

void apply_avx2(const Work& work) { apply<Bits256, 5>(work); }

}  // namespace mendcast::gfni
