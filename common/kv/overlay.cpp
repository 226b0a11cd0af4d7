#include "common/kv/overlay.h"

#include "common/base/error.h"

namespace mendcast::kv {

Result<std::optional<std::string>> Overlay::get(const std::string& key) {
  const auto changed = changes.find(key);
  if (changed != changes.end()) return changed->second;
  return base_.get(key);
}

// Each change can hide one entry of the base store, so the scan fetches one extra entry per change.
Result<std::vector<Entry>> Overlay::scan(const std::string& prefix, const std::string& after,
                                         size_t limit) {
  Changes merged;
  for (auto change = changes.lower_bound(std::max(prefix, after + '\0'));
       change != changes.end() && change->first.starts_with(prefix); ++change)
    merged.insert(*change);
  for (Entry& entry : TRY(base_.scan(prefix, after, limit + merged.size())))
    merged.try_emplace(std::move(entry.key), std::move(entry.value));
  std::vector<Entry> entries;
  for (auto& [key, value] : merged) {
    if (value && entries.size() < limit) entries.push_back({key, *std::move(value)});
  }
  return entries;
}

}  // namespace mendcast::kv
