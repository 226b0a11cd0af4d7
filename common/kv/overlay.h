// A store as it will be once some changes have been committed.
#pragma once

#include "common/kv/store.h"

namespace mendcast::kv {

class Overlay : public Reader {
 public:
  /// `below` outlives it.
  explicit Overlay(Reader& below) : below_(below) {}

  Result<std::optional<std::string>> get(const std::string& key) override;
  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override;

  Changes changes;

 private:
  Reader& below_;
};

}  // namespace mendcast::kv
