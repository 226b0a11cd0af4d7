// A value paired with a mutex, so that it can be accessed only while the mutex is held.
#pragma once

#include <mutex>

namespace mendcast {

template <typename T>
class Guarded {
 public:
  /// Calls `use` with the value while holding the lock, and returns its result.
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
