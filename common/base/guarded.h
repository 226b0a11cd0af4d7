// A value that can only be reached with its lock held.
#pragma once

#include <mutex>

namespace mendcast {

template <typename T>
class Guarded {
 public:
  /// Calls `use` with the value, and gives what it gives.
  template <typename Use>
  auto with(Use use) {
    const std::lock_guard lock(mutex_);
    return use(value_);
  }

  T copy() const {
    const std::lock_guard lock(mutex_);
    return value_;
  }

  void set(T value) {
    const std::lock_guard lock(mutex_);
    value_ = std::move(value);
  }

 private:
  mutable std::mutex mutex_;
  T value_{};
};

}  // namespace mendcast
