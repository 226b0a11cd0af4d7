#include "controller/catalog/settings.h"

#include <set>

#include "common/base/crypto.h"

namespace mendcast::controller {
namespace {

Result<std::vector<pb::Write>> load_copies(Transaction& change, const std::string& bucket) {
  std::vector<pb::Write> copies;
  TRY(for_each(change.store(), keys::names + SettingsKey::prefix(bucket),
               [&](const kv::Entry& entry) -> Result<> {
                 if (auto copy = TRY(load_write(change, entry.value)))
                   copies.push_back(*std::move(copy));
                 return {};
               }));
  return copies;
}

Result<> write_copy(Transaction& change, uint32_t group, const std::string& name,
                    const pb::BucketSettings& settings) {
  pb::Write copy;
  copy.set_id(time_ordered_id());
  copy.set_group(group);
  copy.mutable_object()->set_name(name);
  *copy.mutable_object()->mutable_settings() = settings;
  return change.commit_write(copy, {});
}

// A drain moves its group's copy to a group that has one already. The second is deleted only after
// the first has been brought up to date in the same ledger, so no crash can lose both.
Result<> spread_copies(Transaction& change, const std::string& bucket,
                       const pb::BucketSettings& settings, uint32_t required_group) {
  std::set<uint32_t> covered;
  for (const pb::Write& copy : TRY(load_copies(change, bucket))) {
    if (!covered.insert(copy.group()).second) {
      TRY(change.delete_write(copy, true));
    } else if (copy.object().settings().revision() != settings.revision() &&
               !change.state().group(copy.group()).record.closed()) {
      TRY(write_copy(change, copy.group(), copy.object().name(), settings));
    }
  }
  for (const auto& [id, group] : change.state().groups) {
    const bool is_open = !group.record.draining() && !group.record.forming();
    if (!covered.contains(id) && (is_open || id == required_group))
      TRY(write_copy(change, id,
                     SettingsKey{bucket, fmt::format("{:x}", change.next_sequence())}.encode(),
                     settings));
  }
  return {};
}

}  // namespace

Result<pb::BucketSettings> load_settings(kv::Reader& store, const std::string& bucket) {
  return TRY(load<pb::BucketSettings>(store, keys::settings + bucket))
      .value_or(pb::BucketSettings());
}

Result<> store_settings(Transaction& change, const std::string& bucket, pb::BucketSettings settings,
                        uint32_t group) {
  settings.set_revision(change.next_sequence());
  change.put(keys::settings + bucket, settings.SerializeAsString());
  return spread_copies(change, bucket, settings, group);
}

Result<> index_settings(Catalog& catalog) {
  return catalog.update_each(
      keys::names + SettingsKey::prefix(),
      [](Transaction& change, const kv::Entry& entry) -> Result<> {
        const std::optional<pb::Write> copy = TRY(load_write(change, entry.value));
        if (!copy) return {};
        const std::string bucket = parse_as<SettingsKey>(copy->object().name()).value().bucket;
        if (copy->object().settings().revision() >
            TRY(load_settings(change.store(), bucket)).revision())
          change.put(keys::settings + bucket, copy->object().settings().SerializeAsString());
        return {};
      });
}

Result<> tidy_settings(Catalog& catalog,
                       const std::function<bool(uint32_t, uint64_t)>& is_durable) {
  if (catalog.state()->has_left_out()) return {};
  return for_each(catalog.store(), keys::settings, [&](const kv::Entry& entry) -> Result<> {
    const std::string bucket = entry.key.substr(keys::settings.size());
    const Snapshot before = catalog.state();
    const auto seen = TRY(parse<pb::BucketSettings>(entry.value));
    const bool is_obsolete =
        are_defaults(seen) && std::ranges::all_of(before->groups, [&](const auto& group) {
          return is_durable(group.first, group.second.record.sequence());
        });
    return catalog.update([&](Transaction& change) -> Result<> {
      const pb::BucketSettings settings = TRY(load_settings(change.store(), bucket));
      const std::vector<pb::Write> copies = TRY(load_copies(change, bucket));
      const auto is_settled = [&](const pb::Write& copy) {
        return copy.object().settings().revision() == seen.revision() &&
               copy.order() <= before->cluster.sequence();
      };
      if (!is_obsolete || !std::ranges::all_of(copies, is_settled))
        return spread_copies(change, bucket, settings, 0);
      for (const pb::Write& copy : copies) TRY(change.delete_write(copy, true));
      change.erase(entry.key);
      return {};
    });
  });
}

}  // namespace mendcast::controller
