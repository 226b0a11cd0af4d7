#include "common/coding/kernel.h"

#include "common/coding/field.h"

namespace mendcast {

const std::vector<Kernel>& usable_kernels() {
  static const auto usable = [] {
    std::vector<Kernel> found = {Kernel::isal};
#ifdef __x86_64__
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("gfni")) return found;
    if (__builtin_cpu_supports("avx2")) found.push_back(Kernel::gfni_avx2);
    if (__builtin_cpu_supports("avx512bw")) found.push_back(Kernel::gfni_avx512);
#endif
    return found;
  }();
  return usable;
}

std::string to_string(Kernel kernel) {
  return kernel == Kernel::isal        ? "ISA-L"
         : kernel == Kernel::gfni_avx2 ? "GFNI-AVX2"
                                       : "GFNI-AVX512";
}

// The instruction computes bit i of a product as the parity of the input ANDed with byte 7 - i of
// the operand.
uint64_t bit_matrix(uint8_t factor) {
  static const auto matrices = [] {
    std::array<uint64_t, 256> all{};
    for (int a = 0; a < 256; ++a) {
      for (int in = 0; in < 8; ++in) {
        const uint64_t product = gf::times(a)[1 << in];
        for (int out = 0; out < 8; ++out) all[a] |= (product >> out & 1) << (8 * (7 - out) + in);
      }
    }
    return all;
  }();
  return matrices[factor];
}

}  // namespace mendcast
