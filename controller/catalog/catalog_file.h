// The catalog in a controller's data directory, and whether it is still the original.
#pragma once

#include "common/base/file.h"
#include "controller/catalog/catalog.h"

namespace mendcast::controller {

inline std::string catalog_path(const std::string& directory) { return directory + "/catalog.db"; }

/// Keeps a catalog that is not open under another name. It is never deleted.
Result<> set_catalog_aside(const std::string& directory);

Result<pb::Position> load_position(kv::Reader& store);
inline kv::Changes with_position(kv::Changes changes, const pb::Position& position) {
  changes[keys::position] = position.SerializeAsString();
  return changes;
}

/// The store of a controller without etcd. A stamp file beside the catalog follows its commits, so
/// an older catalog that is put back is behind the stamp, and a copy of the whole directory has a
/// stamp with another inode. Either is disowned, and so is one that has followed a log in etcd.
class StampedStore : public kv::Wrapper {
 public:
  static Result<std::unique_ptr<StampedStore>> open(kv::Store& store, const std::string& directory);
  StampedStore(kv::Store& store, File stamp, pb::Position position)
      : Wrapper(store), stamp_(std::move(stamp)), position_(std::move(position)) {}

  /// One thread at a time.
  Result<> commit(const kv::Changes& changes) override;

 private:
  const File stamp_;
  pb::Position position_;
};

}  // namespace mendcast::controller
