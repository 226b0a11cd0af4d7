// A stack on which a function can be suspended and resumed. It wraps Boost.Context, and tells the
// sanitizers about every switch. Only this folder includes it.
#pragma once

#include <boost/context/fiber.hpp>

#include <functional>
#include <memory>

namespace mendcast::io {

/// Not thread-safe. A function must be resumed on the thread on which it began.
class Fiber {
 public:
  /// Returns an idle fiber, or a new one. Throws if memory has run out.
  static std::unique_ptr<Fiber> take();
  /// Keeps a few fibers whose functions have returned, because mapping a stack is slow.
  static void give_back(std::unique_ptr<Fiber> fiber);

  Fiber();
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;
  ~Fiber();

  /// Sets the function that the next `resume` starts. It must not throw.
  void assign(std::function<void()> function) { function_ = std::move(function); }
  /// Runs the function until it calls `suspend` or returns. Returns true if it has returned.
  bool resume();
  void suspend();

 private:
  // What the sanitizers need to know about one side of a switch.
  struct Side {
    const void* stack_bottom = nullptr;
    size_t stack_bytes = 0;
    void* fake_stack = nullptr;
    void* thread_state = nullptr;
  };

  void run_functions();

  std::function<void()> function_;
  Side inside_;
  Side outside_;
  boost::context::fiber own_;
  boost::context::fiber resumer_;
};

}  // namespace mendcast::io
