#include "gateway/readiness.h"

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
  const std::shared_ptr<void> turn = turn_.acquire(Time::max());
  if (!turn) return false;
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
  const io::Cancellation scope(stop_.get_token(), Clock::now() + probe_timeout);
  pb::ControllerRequest request;
  request.mutable_list()->set_prefix(BucketKey::prefix(""));
  request.mutable_list()->set_limit(1);
  const mendcast::Result<pb::Listing> listing = link_.ask<pb::Listing>(request);
  if (listing) return {};
  if (!io::is_cancelled()) return listing.error();
  return fail(ErrorKind::unavailable, "no controller answered within {}",
              format_duration(probe_timeout));
}

}  // namespace mendcast::s3
