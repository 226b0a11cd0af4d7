#include <immintrin.h>

#include "common/coding/gfni.h"

namespace mendcast::gfni {
namespace {

struct Bits512 {
  using Vector = __m512i;
  static Vector broadcast(uint64_t cell) { return _mm512_set1_epi64(cell); }
  static Vector multiply(Vector bytes, Vector factor) {
    return _mm512_gf2p8affine_epi64_epi8(bytes, factor, 0);
  }
};

}  // namespace

void apply_avx512(const Work& work) { apply<Bits512, 7>(work); }

}  // namespace mendcast::gfni
