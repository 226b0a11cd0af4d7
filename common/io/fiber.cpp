#include "common/io/fiber.h"

#include <boost/context/protected_fixedsize_stack.hpp>

#include <utility>
#include <vector>

#include "common/base/guarded.h"
#include "common/base/limits.h"

#ifdef __has_feature
#if __has_feature(address_sanitizer)
#define MENDCAST_ASAN
#include <sanitizer/common_interface_defs.h>
#elif __has_feature(thread_sanitizer)
#define MENDCAST_TSAN
#include <sanitizer/tsan_interface.h>
#endif
#endif

#ifdef MENDCAST_ASAN
#define UNDER_ASAN(call) call
#else
#define UNDER_ASAN(call)
#endif
#ifdef MENDCAST_TSAN
#define UNDER_TSAN(call) call
#else
#define UNDER_TSAN(call)
#endif

namespace mendcast::io {
namespace {

// Only the pages that are touched take memory. A guard page ends the process on an overflow.
constexpr size_t fiber_stack_bytes = 512 * KiB;
constexpr size_t max_idle_fibers = 64;

// The list is never destroyed, because a program may exit from any thread.
Guarded<std::vector<std::unique_ptr<Fiber>>>& idle_fibers() {
  static auto* const fibers = new Guarded<std::vector<std::unique_ptr<Fiber>>>;
  return *fibers;
}

}  // namespace

std::unique_ptr<Fiber> Fiber::take() {
  std::unique_ptr<Fiber> fiber;
  idle_fibers().with([&](auto& idle) {
    if (idle.empty()) return;
    fiber = std::move(idle.back());
    idle.pop_back();
  });
  return fiber ? std::move(fiber) : std::make_unique<Fiber>();
}

void Fiber::give_back(std::unique_ptr<Fiber> fiber) {
  idle_fibers().with([&](auto& idle) {
    if (idle.size() < max_idle_fibers) idle.push_back(std::move(fiber));
  });
}

// Boost's constructor visits the new stack, which ThreadSanitizer must attribute to the new fiber.
Fiber::Fiber() {
  boost::context::protected_fixedsize_stack allocator(fiber_stack_bytes);
  const boost::context::stack_context stack = allocator.allocate();
  inside_ = {static_cast<const char*>(stack.sp) - stack.size, stack.size};
  UNDER_TSAN(inside_.thread_state = __tsan_create_fiber(0));
  UNDER_TSAN(outside_.thread_state = __tsan_get_current_fiber());
  UNDER_TSAN(__tsan_switch_to_fiber(inside_.thread_state, 0));
  own_ = {std::allocator_arg, boost::context::preallocated(stack.sp, stack.size, stack), allocator,
          [this](boost::context::fiber&& resumer) {
            resumer_ = std::move(resumer);
            run_functions();
            return std::move(resumer_);
          }};
  UNDER_TSAN(__tsan_switch_to_fiber(outside_.thread_state, 0));
}

// Resuming a fiber that has no function makes it end.
Fiber::~Fiber() {
  resume();
  UNDER_TSAN(__tsan_destroy_fiber(inside_.thread_state));
}

void Fiber::run_functions() {
  UNDER_ASAN(
      __sanitizer_finish_switch_fiber(nullptr, &outside_.stack_bottom, &outside_.stack_bytes));
  while (function_) {
    function_();
    function_ = nullptr;
    suspend();
  }
  UNDER_ASAN(__sanitizer_start_switch_fiber(&inside_.fake_stack, outside_.stack_bottom,
                                            outside_.stack_bytes));
}

bool Fiber::resume() {
  UNDER_TSAN(outside_.thread_state = __tsan_get_current_fiber());
  UNDER_TSAN(__tsan_switch_to_fiber(inside_.thread_state, 0));
  UNDER_ASAN(__sanitizer_start_switch_fiber(&outside_.fake_stack, inside_.stack_bottom,
                                            inside_.stack_bytes));
  own_ = std::move(own_).resume();
  UNDER_ASAN(__sanitizer_finish_switch_fiber(outside_.fake_stack, nullptr, nullptr));
  UNDER_TSAN(__tsan_switch_to_fiber(outside_.thread_state, 0));
  return !function_;
}

void Fiber::suspend() {
  UNDER_ASAN(__sanitizer_start_switch_fiber(&inside_.fake_stack, outside_.stack_bottom,
                                            outside_.stack_bytes));
  resumer_ = std::move(resumer_).resume();
  UNDER_ASAN(__sanitizer_finish_switch_fiber(inside_.fake_stack, &outside_.stack_bottom,
                                             &outside_.stack_bytes));
}

}  // namespace mendcast::io
