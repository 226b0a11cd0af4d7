// Finds the versions of objects in the catalog. common/model/versions.h explains how they are
// named.
#pragma once

#include <functional>
#include <optional>

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// Returns the version that `selector` names, which may be a delete marker.
Result<std::optional<pb::Write>> load_selected(kv::Reader& store, const std::string& selector);

/// Like `load_selected`, but an object whose current version is a delete marker does not exist.
Result<std::optional<pb::Write>> load_visible(kv::Reader& store, const std::string& selector);

/// Returns true if `write` is the current version of its object.
Result<bool> is_latest_version(kv::Reader& store, const pb::Write& write);

/// Returns the selector of exactly this version.
inline std::string selector_of(const pb::Write& write) {
  const std::string& name = write.object().name();
  return select_version(plain_name(name), version_id_of(name));
}

/// Receives one version, and whether it is its object's current one. Returns false to stop.
using VisitVersion = std::function<Result<bool>(const pb::Write&, bool is_latest)>;

/// Visits the versions of the objects whose names begin with `prefix`, by name and then newest
/// first. It starts after the version that `after` selects, or after all versions of a plain name.
Result<> for_each_version(kv::Reader& store, const std::string& prefix, const std::string& after,
                          const VisitVersion& visit);

}  // namespace mendcast::controller
