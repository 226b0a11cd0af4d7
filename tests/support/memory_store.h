// An in-memory key-value store that can simulate a machine crash at a chosen commit.
#pragma once

#include "common/base/error.h"
#include "common/kv/store.h"

namespace mendcast {

/// Not thread-safe. Copying the store makes an independent backup.
class MemoryStore : public kv::Store {
 public:
  Result<std::optional<std::string>> get(const std::string& key) override {
    const auto found = entries_->find(key);
    return found == entries_->end() ? std::nullopt : std::optional(found->second);
  }

  Result<std::vector<kv::Entry>> scan(const std::string& prefix, const std::string& after,
                                      size_t limit) override {
    std::vector<kv::Entry> page;
    for (auto at = entries_->lower_bound(std::max(prefix, after + '\0'));
         at != entries_->end() && at->first.starts_with(prefix) && page.size() < limit; ++at)
      page.push_back({at->first, at->second});
    return page;
  }

  Result<> commit(const kv::Changes& changes) override {
    if (commits_left && (*commits_left)-- <= 0) return fail(ErrorKind::io, "the machine has died");
    if (entries_.use_count() > 1) entries_ = std::make_shared<Entries>(*entries_);
    for (const auto& [key, value] : changes) {
      if (value) (*entries_)[key] = *value;
      if (!value) entries_->erase(key);
    }
    return {};
  }

  Result<std::unique_ptr<kv::Reader>> snapshot() override {
    return std::unique_ptr<kv::Reader>(std::make_unique<MemoryStore>(*this));
  }

  bool has_died() const { return commits_left && *commits_left < 0; }

  /// If set, the number of commits that succeed before the crash. All later commits fail.
  std::optional<int> commits_left;

 private:
  using Entries = std::map<std::string, std::string>;
  std::shared_ptr<Entries> entries_ = std::make_shared<Entries>();
};

}  // namespace mendcast
