#include "client/cluster/read_leases.h"

#include "common/base/exceptions.h"
#include "common/base/limits.h"

namespace mendcast::client {
namespace {

constexpr Duration last_report_time = 500ms;

}  // namespace

ReadLeases::~ReadLeases() {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, last_report_time, [&] { return ended_.empty() && !is_sending_; });
}

ReadLeases::Lease ReadLeases::keep(const Id& write, const Id& reader) {
  const std::lock_guard lock(mutex_);
  held_.emplace(write, reader);
  // If no thread can be started, the next lease tries again. Until then leases expire by
  // themselves, which affects only a long read of an object that is removed meanwhile.
  if (!reporter_.joinable()) {
    if (auto thread = start_thread(std::bind_front(&ReadLeases::report, this)))
      reporter_ = *std::move(thread);
  }
  return {this, [key = Key(write, reader)](ReadLeases* self) { self->end(key); }};
}

void ReadLeases::end(const Key& key) {
  const std::lock_guard lock(mutex_);
  held_.erase(key);
  if (reporter_.joinable()) ended_.push_back(key);
  changed_.notify_all();
}

// The body of the background thread. A failed request is not retried: the next one renews the same
// leases, and released leases expire by themselves.
void ReadLeases::report(std::stop_token stop) {
  const auto fill = [](pb::ReadLeases::Lease* lease, const Key& key) {
    lease->set_write(key.first);
    lease->set_reader(key.second);
  };
  std::unique_lock lock(mutex_);
  for (Time renewal = Clock::now() + limits::read_renewal_interval; !stop.stop_requested();) {
    changed_.wait_until(lock, stop, renewal, [&] { return !ended_.empty(); });
    pb::ControllerRequest request;
    for (const Key& key : std::exchange(ended_, {}))
      fill(request.mutable_read_leases()->add_ended(), key);
    if (Clock::now() >= renewal) {
      renewal = Clock::now() + limits::read_renewal_interval;
      for (const Key& key : held_) fill(request.mutable_read_leases()->add_renewed(), key);
    }
    if (!request.has_read_leases()) continue;
    is_sending_ = true;
    lock.unlock();
    send_(request, stop);
    lock.lock();
    is_sending_ = false;
    changed_.notify_all();
  }
}

}  // namespace mendcast::client
