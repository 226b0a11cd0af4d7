// Single-core microbenchmarks of the coding kernels, checksums, encryption and the repair planner.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <functional>
#include <numeric>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/limits.h"
#include "common/coding/check.h"
#include "common/coding/linear_map.h"
#include "common/multicast/datagram.h"
#include "common/planner/planner.h"

namespace mendcast {
namespace {

constexpr size_t row_bytes = limits::packet_bytes + check_bytes;

// Throughput is reported in bytes of input.
void apply_matrix(benchmark::State& state, Kernel kernel, int inputs, int outputs) {
  const LinearMap map(*Matrix::from_bytes(random_bytes(inputs * outputs), inputs), kernel);
  const std::string source = random_bytes(inputs * row_bytes);
  Bytes result(outputs * row_bytes);
  Inputs from;
  Outputs to;
  point_at_rows(from, bytes_of(source).data(), inputs, row_bytes);
  point_at_rows(to, result.data(), outputs, row_bytes);
  while (state.KeepRunning()) map.apply(from, to, row_bytes);
  state.SetBytesProcessed(state.iterations() * source.size());
}

void register_on_bytes(const char* name, size_t size, const std::function<void(ByteView)>& work) {
  benchmark::RegisterBenchmark(name, [=](benchmark::State& state) {
    const std::string bytes = random_bytes(size);
    while (state.KeepRunning()) work(bytes_of(bytes));
    state.SetBytesProcessed(state.iterations() * size);
  });
}

// Each round starts from the generator that the previous round produced.
void plan_rounds(benchmark::State& state, const char* text) {
  const Code code = *parse_code(text);
  Random random(1);
  Generator generator = *draw_generator(code, random);
  std::vector<int> slots(code.n);
  std::iota(slots.begin(), slots.end(), 0);
  while (state.KeepRunning()) {
    std::ranges::shuffle(slots, random);
    const auto helpers = slots.begin() + code.r;
    const Repair repair = *plan_repair(code, Strategy::broadcast, generator,
                                       {slots.begin(), helpers}, {helpers, slots.end()}, random);
    for (int i = 0; i < code.r; ++i) generator[slots[i]] = repair.new_rows[i];
  }
}

}  // namespace
}  // namespace mendcast

int main(int argc, char** argv) {
  using namespace mendcast;
  for (const auto& [name, inputs, outputs] :
       {std::tuple{"encode", 28, 49}, {"decode", 28, 28}, {"newcomer", 18, 7}}) {
    for (const Kernel kernel : usable_kernels()) {
      benchmark::RegisterBenchmark(
          fmt::format("{} {}x{}/{}", name, inputs, outputs, to_string(kernel)).c_str(),
          apply_matrix, kernel, inputs, outputs);
    }
  }
  register_on_bytes("row check", limits::packet_bytes,
                    [](ByteView row) { benchmark::DoNotOptimize(linear_hash(row)); });
  for (const char* digest : {"SHA256", "MD5"})
    register_on_bytes(digest, MiB, [=](ByteView bytes) { Digest(digest).add(bytes); });
  multicast::Cipher cipher(random_bytes(multicast::key_bytes));
  Bytes sealed;
  register_on_bytes("seal a datagram",
                    multicast::default_datagram_bytes - multicast::overhead_bytes,
                    [&](ByteView payload) {
                      sealed.clear();
                      cipher.seal({}, payload, sealed);
                    });
  for (const char* code : {"n=11,k=4,d=9,r=2", "n=16,k=12,d=14,r=2"}) {
    benchmark::RegisterBenchmark(fmt::format("plan a round/{}", code).c_str(), plan_rounds, code)
        ->Unit(benchmark::kMillisecond)
        ->Iterations(100);
  }
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
