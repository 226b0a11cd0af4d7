// A model of the changes that clients have made, used to check a store's contents.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace mendcast {

/// Records when each put or delete began and when it was acknowledged. The value "" means that the
/// object does not exist. A change that was never acknowledged may take effect at any time, or
/// never.
class Acknowledged {
 public:
  struct Change {
    std::string name;
    std::string value;
    uint64_t begun;
    uint64_t acknowledged = UINT64_MAX;
  };

  /// Records the start of a change, and returns its index for acknowledge().
  size_t begin(const std::string& name, const std::string& value) {
    changes.push_back({name, value, ++now_});
    return changes.size() - 1;
  }
  void acknowledge(size_t change) { changes[change].acknowledged = ++now_; }

  /// Returns true if a read that began at `time` is allowed to find `value`.
  bool allows(const std::string& name, const std::string& value, uint64_t time = UINT64_MAX) const {
    uint64_t overwritten_before = 0;
    for (const Change& change : changes) {
      if (change.name == name && change.acknowledged < time)
        overwritten_before = std::max(overwritten_before, change.begun);
    }
    return (value.empty() && overwritten_before == 0) ||
           std::ranges::any_of(changes, [&](const Change& change) {
             return change.name == name && change.value == value &&
                    change.acknowledged > overwritten_before;
           });
  }

  std::vector<Change> changes;

 private:
  uint64_t now_ = 0;
};

}  // namespace mendcast
