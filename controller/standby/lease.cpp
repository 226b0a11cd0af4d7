#include "controller/standby/lease.h"

#include "common/base/log.h"
#include "common/base/signals.h"

namespace mendcast::controller {
namespace {

constexpr Duration renew_interval = 300ms;
// It counts from when a renewal was sent, and leaves a margin for clocks that run at other rates.
constexpr Duration sure_time = limits::lease_time - 400ms;

}  // namespace

Result<std::unique_ptr<Lease>> Lease::grant(etcd::Client& client) {
  const Time asked_at = Clock::now();
  return std::make_unique<Lease>(client, TRY(client.grant(limits::lease_time)), asked_at);
}

Lease::Lease(etcd::Client& client, int64_t id, Time asked_at)
    : client_(client),
      id_(id),
      sure_until_(asked_at + sure_time),
      thread_([this](std::stop_token stop) { keep_alive(std::move(stop)); }) {}

Lease::~Lease() {
  give_up();
  thread_.request_stop();
  thread_.join();
  best_effort(client_.revoke(id_));
}

bool Lease::is_sure() const {
  if (Clock::now() >= sure_until_.load()) give_up();
  return !ended_.stop_requested();
}

Result<> Lease::watching(const std::function<Result<>()>& work) const {
  disk_deadline_ = Clock::now() + limits::lease_time;
  Result<> outcome = work();
  disk_deadline_ = Time::max();
  return outcome;
}

void Lease::keep_alive(std::stop_token stop) {
  for (Duration pause = renew_interval; pause_for(stop, pause) && is_sure();) {
    const Time asked_at = Clock::now();
    if (asked_at > disk_deadline_.load()) {
      give_up();
      best_effort(client_.revoke(id_));
      return log::error("the catalog's disk hangs, so this controller makes way");
    }
    const Result<bool> renewed = client_.renew(id_);
    if (renewed && !*renewed) give_up();
    if (renewed && is_sure()) sure_until_ = asked_at + sure_time;
    pause = renewed ? renew_interval : renew_interval / 6;
  }
}

}  // namespace mendcast::controller
