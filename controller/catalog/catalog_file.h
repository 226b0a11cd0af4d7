// Manages the catalog file in a controller's data directory, and detects whether that file has been
// restored from a backup or copied.
#pragma once

#include "common/base/file.h"
#include "controller/catalog/catalog.h"

namespace mendcast::controller {

inline std::string catalog_path(const std::string& directory) { return directory + "/catalog.db"; }

/// Renames the catalog to catalog.db.before-TIME, where it is kept for good. The catalog must not
/// be open.
Result<> set_catalog_aside(const std::string& directory);

/// Reads the position of the catalog's last commit. The position is empty if none is stored.
Result<pb::Position> load_position(kv::Reader& store);
/// Returns `changes` plus an update of the stored position, so that both commit atomically.
inline kv::Changes with_position(kv::Changes changes, const pb::Position& position) {
  changes[keys::position] = position.SerializeAsString();
  return changes;
}

/// The store of a controller that runs without etcd. It counts its commits both in the catalog and
/// in a stamp file beside it, which lets `open` detect a catalog that is not the original:
/// - A catalog restored from a backup has a lower count than the stamp file.
/// - In a copy of the whole directory, the stamp file was created at a different time.
/// - A catalog that has followed a log in etcd does not refer to the stamp file at all.
///
/// In each case, `open` gives the catalog a new owner id (see `assign_new_owner`).
class StampedStore : public kv::ForwardingStore {
 public:
  static Result<std::unique_ptr<StampedStore>> open(kv::Store& store, const std::string& directory);
  StampedStore(kv::Store& store, File stamp, pb::Position position)
      : ForwardingStore(store), stamp_(std::move(stamp)), position_(std::move(position)) {}

  /// Not thread-safe.
  Result<> commit(const kv::Changes& changes) override;

 private:
  const File stamp_;
  pb::Position position_;
};

}  // namespace mendcast::controller
