// A model of what clients have been told, against which a store's contents are judged.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace mendcast {

/// A value is "" for no object. A change that was never acknowledged may take effect at any time.
class Acknowledged {
 public:
  struct Change {
    std::string name;
    std::string value;
    uint64_t begun;
    uint64_t acknowledged = UINT64_MAX;
  };

  size_t begin(const std::string& name, const std::string& value) {
    changes.push_back({name, value, ++now_});
    return changes.size() - 1;
  }
  void acknowledge(size_t change) { changes[change].acknowledged = ++now_; }

  /// Whether a read that began at `time` may find `value`.
  bool allows(const std::string& name, const std::string& value, uint64_t time = UINT64_MAX) const {
    uint64_t overruled_before = 0;
    for (const Change& change : changes) {
      if (change.name == name && change.acknowledged < time)
        overruled_before = std::max(overruled_before, change.begun);
    }
    return (value.empty() && overruled_before == 0) ||
           std::ranges::any_of(changes, [&](const Change& change) {
             return change.name == name && change.value == value &&
                    change.acknowledged > overruled_before;
           });
  }

  std::vector<Change> changes;

 private:
  uint64_t now_ = 0;
};

}  // namespace mendcast
