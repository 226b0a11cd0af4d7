#include "controller/objects/lifecycle.h"

#include <map>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/catalog/settings.h"
#include "controller/objects/lifecycle_rules.h"
#include "controller/objects/locks.h"
#include "controller/objects/versions.h"

namespace mendcast::controller {
namespace {

// Passes take about a thousandth of the time, within these bounds on the pause between two.
constexpr int pause_per_pass_time = 1000;
constexpr Duration min_pass_interval = 10s;
constexpr Duration max_pass_interval = 6h;
// A batch of deletes is one transaction, during which clients' changes wait.
constexpr size_t deletes_per_batch = 250;

// Returns what the keys of all the enabled rules begin with, or std::nullopt if there is no such
// rule.
std::optional<std::string> common_prefix_of(const LifecycleRules& rules) {
  std::optional<std::string> common;
  for (const pb::LifecycleRule& rule : rules.rules()) {
    if (!rule.is_enabled()) continue;
    if (!common) common = rule.prefix();
    common->erase(std::ranges::mismatch(*common, rule.prefix()).in1, common->end());
  }
  return common;
}

Result<bool> is_only_version(kv::Reader& store, const pb::Write& write) {
  const std::string name = keys::names + plain_name(write.object().name());
  const std::vector<kv::Entry> entries = TRY(store.scan(name, "", 2));
  return entries.size() < 2 || plain_name(entries[1].key) != name;
}

// One pass over one bucket.
class BucketPass {
 public:
  BucketPass(Catalog& catalog, const Remover& remove, std::string bucket,
             pb::BucketSettings settings, int64_t now_unix_ms)
      : store_(catalog.store()),
        remove_(remove),
        bucket_(std::move(bucket)),
        settings_(std::move(settings)),
        now_(now_unix_ms) {}

  Result<uint64_t> run(const std::stop_token& stop) {
    const std::optional<std::string> common = common_prefix_of(rules());
    if (!common) return 0;
    const std::string prefix = bucket_ + "/" + *common;
    TRY(for_each_version(store_, prefix, "",
                         [&](const pb::Write& write, bool is_latest) -> Result<bool> {
                           TRY(visit_version(write, is_latest));
                           return !stop.stop_requested();
                         }));
    TRY(for_each(store_, keys::uploads + prefix, std::bind_front(&BucketPass::visit_upload, this)));
    flush();
    return requested_;
  }

 private:
  // What was true when a write was found to have expired.
  struct Sighting {
    Id write;
    uint64_t order;
    bool is_latest;
  };

  const LifecycleRules& rules() const { return settings_.lifecycle(); }

  Result<> visit_version(const pb::Write& write, bool is_latest) {
    const pb::Object& version = write.object();
    const int64_t replaced_at = std::exchange(newer_version_time_, version.modified_unix_ms());
    if (!is_latest) {
      const Expiry expiry =
          expiry_of_noncurrent(rules(), version, replaced_at, newer_noncurrent_++);
      if (expiry.unix_ms <= now_ && check_unlocked(version, {now_}))
        expire(selector_of(write), write, false);
      return {};
    }
    newer_noncurrent_ = 0;
    if (expiry_of_current(rules(), version).unix_ms > now_) return {};
    if (!version.is_delete_marker()) {
      expire(plain_name(version.name()), write, true);
    } else if (TRY(is_only_version(store_, write))) {
      expire(selector_of(write), write, true);
    }
    return {};
  }

  Result<> visit_upload(const kv::Entry& index) {
    const std::optional<pb::Write> record = TRY(load_named(store_, index.value));
    const std::string name = plain_name(index.key).substr(keys::uploads.size());
    if (record &&
        expiry_of_upload(rules(), name, record->object().modified_unix_ms()).unix_ms <= now_)
      expire(index.value, *record, true);
    return {};
  }

  // A batch has one group's writes, so that a group which takes no writes does not hold up others.
  void expire(const std::string& selector, const pb::Write& write, bool is_latest) {
    auto& batch = batches_[write.group()];
    batch[selector] = {write.id(), write.order(), is_latest};
    if (batch.size() >= deletes_per_batch) flush();
  }

  // A client may have changed the rules, the version or its successor since the scan.
  Result<bool> is_unchanged(Transaction& change, const std::string& selector,
                            const Sighting& seen) const {
    const uint64_t revision = TRY(load_settings(change.store(), bucket_)).revision();
    const auto write = TRY(load_selected(change.store(), selector));
    return revision == settings_.revision() && write && write->id() == seen.write &&
           write->order() == seen.order &&
           TRY(is_latest_version(change.store(), *write)) == seen.is_latest;
  }

  void flush() {
    for (const auto& [group, batch] : std::exchange(batches_, {})) {
      pb::Remove request;
      for (const auto& [selector, seen] : batch) request.add_names(selector);
      const Result<> removed = remove_(
          request, [&, &sightings = batch](Transaction& change, const std::string& selector) {
            return is_unchanged(change, selector, sightings.at(selector));
          });
      if (removed) requested_ += batch.size();
      if (!removed && removed.error().kind != ErrorKind::not_found)
        log::warn("lifecycle rules must wait for group {}: {}", group, removed.error().message);
    }
  }

  kv::Reader& store_;
  const Remover& remove_;
  const std::string bucket_;
  const pb::BucketSettings settings_;
  const int64_t now_;
  int64_t newer_version_time_ = 0;
  uint64_t newer_noncurrent_ = 0;
  std::map<uint32_t, std::map<std::string, Sighting>> batches_;  // By group and by selector.
  uint64_t requested_ = 0;
};

}  // namespace

Result<uint64_t> apply_lifecycle_rules(Catalog& catalog, const Remover& remove, int64_t now_unix_ms,
                                       std::stop_token stop) {
  uint64_t requested = 0;
  // A node that is left out may know of other rules, or of newer versions.
  if (catalog.state()->has_left_out()) return requested;
  TRY(for_each(catalog.store(), keys::settings, [&](const kv::Entry& entry) -> Result<> {
    auto settings = TRY(parse<pb::BucketSettings>(entry.value));
    requested += TRY(BucketPass(catalog, remove, entry.key.substr(keys::settings.size()),
                                std::move(settings), now_unix_ms)
                         .run(stop));
    return {};
  }));
  return requested;
}

Result<> Lifecycle::run(std::stop_token stop) {
  const Time began = Clock::now();
  if (!has_new_rules_.exchange(false) && began < next_pass_) return {};
  Duration waited{};
  const auto timed_remove = [&](const pb::Remove& request, const RemovalFilter& filter) {
    const Time start = Clock::now();
    Result<> removed = remove_(request, filter);
    waited += Clock::now() - start;
    return removed;
  };
  const Result<uint64_t> expired =
      apply_lifecycle_rules(catalog_, timed_remove, unix_milliseconds(), std::move(stop));
  const Duration scan_time = Clock::now() - began - waited;
  next_pass_ = Clock::now() +
               std::clamp(pause_per_pass_time * scan_time, min_pass_interval, max_pass_interval);
  if (TRY(expired) > 0) log::info("lifecycle rules have expired {}", counted(*expired, "item"));
  return {};
}

}  // namespace mendcast::controller
