#include "controller/objects/locks.h"

#include <chrono>

#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::controller {
namespace {

bool is_retained(const pb::Lock& lock, int64_t now_unix_ms) {
  return lock.mode() != pb::Lock::NONE && lock.retain_until_unix_ms() > now_unix_ms;
}

Result<> check_retention_yields(const pb::Object& version, const LockContext& context) {
  const pb::Lock& lock = version.lock();
  const bool is_governance = lock.mode() == pb::Lock::GOVERNANCE;
  if (!is_retained(lock, context.now_unix_ms) || (is_governance && context.bypasses_governance))
    return {};
  return fail(ErrorKind::locked, "'{}' is retained until {}, in {}",
              escape(display_name(version.name())), format_time(lock.retain_until_unix_ms()),
              is_governance ? "governance mode; an S3 key without grants can bypass that"
                            : "compliance mode, which nobody can bypass");
}

Result<> check_can_lock(const pb::BucketSettings& settings) {
  if (settings.has_object_lock()) return {};
  return fail(ErrorKind::invalid, "the bucket does not have object lock; enable that first");
}

int64_t end_of_retention(const pb::BucketSettings::ObjectLock& period, int64_t now_unix_ms) {
  using namespace std::chrono;
  const sys_time<milliseconds> now{milliseconds(now_unix_ms)};
  const sys_days today = floor<days>(now);
  // The 29th of February becomes the 1st of March in other years.
  const sys_days anniversary = year_month_day(today) + years(period.years());
  return (anniversary + days(period.days()) + (now - today)).time_since_epoch() / 1ms;
}

}  // namespace

Result<> check_unlocked(const pb::Object& version, const LockContext& context) {
  if (!version.lock().legal_hold()) return check_retention_yields(version, context);
  return fail(ErrorKind::locked, "'{}' is under a legal hold; an S3 key without grants can lift it",
              escape(display_name(version.name())));
}

Result<> check_lock_change(const pb::Object& version, const pb::Lock& wanted,
                           const pb::BucketSettings& settings, const LockContext& context) {
  const pb::Lock& lock = version.lock();
  if (wanted.SerializeAsString() == lock.SerializeAsString()) return {};
  TRY(check_can_lock(settings));
  if (wanted.mode() == lock.mode() && wanted.retain_until_unix_ms() >= lock.retain_until_unix_ms())
    return {};
  return check_retention_yields(version, context);
}

Result<> lock_new_version(pb::Object& version, const pb::BucketSettings& settings,
                          int64_t now_unix_ms) {
  if (version.has_lock()) TRY(check_can_lock(settings));
  const pb::BucketSettings::ObjectLock& standard = settings.object_lock();
  if (version.lock().mode() != pb::Lock::NONE || standard.mode() == pb::Lock::NONE) return {};
  version.mutable_lock()->set_mode(standard.mode());
  version.mutable_lock()->set_retain_until_unix_ms(end_of_retention(standard, now_unix_ms));
  return {};
}

Result<> check_locks_are_known(const State& state, std::string_view action) {
  if (!state.has_left_out()) return {};
  return fail(
      ErrorKind::conflict,
      "nobody can {} while a forced start has left out nodes that may know of a lock; bring "
      "them back or forget them (see mendcast status)",
      action);
}

}  // namespace mendcast::controller
