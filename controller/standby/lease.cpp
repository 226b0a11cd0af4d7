#include "controller/standby/lease.h"

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/io/wait.h"

namespace mendcast::controller {
namespace {

constexpr Duration renew_interval = 300ms;
// How long the lease is trusted, measured from when the last successful renewal was sent. The
// margin allows for clock drift between this host and etcd.
constexpr Duration safe_lease_time = limits::etcd_lease_time - 400ms;

}  // namespace

Result<std::unique_ptr<Lease>> Lease::grant(etcd::Client& client) {
  const Time sent_at = Clock::now();
  const int64_t id = TRY(client.grant(limits::etcd_lease_time));
  return catch_exceptions([&]() -> Result<std::unique_ptr<Lease>> {
    return std::make_unique<Lease>(client, id, sent_at);
  });
}

Lease::Lease(etcd::Client& client, int64_t id, Time sent_at)
    : client_(client),
      id_(id),
      held_until_(sent_at + safe_lease_time),
      thread_([this](std::stop_token stop) { keep_alive(std::move(stop)); }) {}

Lease::~Lease() {
  give_up();
  thread_.request_stop();
  thread_.join();
  best_effort(client_.revoke(id_));
}

bool Lease::is_held() const {
  if (Clock::now() >= held_until_.load()) give_up();
  return !ended_.stop_requested();
}

Result<> Lease::with_disk_watchdog(const std::function<Result<>()>& work) const {
  disk_deadline_ = Clock::now() + limits::etcd_lease_time;
  Result<> outcome = work();
  disk_deadline_ = Time::max();
  return outcome;
}

void Lease::keep_alive(std::stop_token stop) {
  for (Duration pause = renew_interval; io::pause_for(stop, pause) && is_held();) {
    const Time sent_at = Clock::now();
    if (sent_at > disk_deadline_.load()) {
      give_up();
      best_effort(client_.revoke(id_));
      return log::error("the catalog's disk hangs, so this controller steps down");
    }
    const Result<bool> renewed = client_.renew(id_);
    if (renewed && !*renewed) give_up();
    if (renewed && is_held()) held_until_ = sent_at + safe_lease_time;
    pause = renewed ? renew_interval : renew_interval / 6;
  }
}

}  // namespace mendcast::controller
