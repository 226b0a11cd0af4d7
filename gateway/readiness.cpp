#include "gateway/readiness.h"

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/base/units.h"
#include "common/model/object_key.h"

namespace mendcast::s3 {
namespace {

constexpr Duration probe_timeout = 4s;
constexpr Duration probe_cache_time = 1s;

}  // namespace

bool Readiness::is_ready() {
  if (stop_.stop_requested()) return false;
  const std::lock_guard lock(mutex_);
  if (was_ready_ && Clock::now() < next_probe_) return *was_ready_;
  const mendcast::Result<> outcome = probe();
  const bool is_ready = static_cast<bool>(outcome);
  if (std::exchange(was_ready_, is_ready) != is_ready) {
    if (is_ready) log::info("the gateway is ready");
    if (!is_ready) log::warn("the gateway is not ready: {}", outcome.error().message);
  }
  next_probe_ = Clock::now() + probe_cache_time;
  return is_ready;
}

mendcast::Result<> Readiness::probe() {
  // A query that timed out earlier is awaited again if it is still running. If it has ended, its
  // result may be stale, so a new query replaces it.
  if (!query_.valid() || query_.wait_for(0s) == std::future_status::ready) {
    query_ = TRY(start_async([this] {
      pb::ControllerRequest request;
      request.mutable_list()->set_prefix(BucketKey::prefix(""));
      request.mutable_list()->set_limit(1);
      return link_.ask<pb::Listing>(request, stop_.get_token());
    }));
  }
  if (query_.wait_for(probe_timeout) != std::future_status::ready)
    return fail(ErrorKind::unavailable, "no controller answered within {}",
                format_duration(probe_timeout));
  TRY(query_.get());
  return {};
}

}  // namespace mendcast::s3
