// A view of a store with uncommitted changes applied on top.
#pragma once

#include "common/kv/store.h"

namespace mendcast::kv {

class Overlay : public Reader {
 public:
  /// `base` must outlive the overlay.
  explicit Overlay(Reader& base) : base_(base) {}

  Result<std::optional<std::string>> get(const std::string& key) override;
  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override;

  /// The uncommitted changes. They take precedence over the entries in `base`.
  Changes changes;

 private:
  Reader& base_;
};

}  // namespace mendcast::kv
