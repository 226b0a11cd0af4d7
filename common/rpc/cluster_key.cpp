#include "common/rpc/cluster_key.h"

#include "common/base/error.h"

namespace mendcast {

ClusterKey cluster_key_at(const std::string& path) {
  return {path,
          "use the cluster's key file, or for a new cluster make one with: mendcast keygen FILE"};
}

Result<ClusterKey> load_key(const std::string& path) {
  ClusterKey key = cluster_key_at(path);
  TRY(key.reload());
  return key;
}

}  // namespace mendcast
