// The cluster key grants full access to a cluster, and there is no access without it.
#pragma once

#include <string>

#include "common/base/key_file.h"

namespace mendcast {

using ClusterKey = KeyFile;

/// Returns the cluster key in `path`, which has not been read yet. Call `reload` before using it.
ClusterKey cluster_key_at(const std::string& path);

Result<ClusterKey> load_key(const std::string& path);

}  // namespace mendcast
