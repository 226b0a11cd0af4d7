// Looks objects up in the nodes' ledger replicas, with no controller. The results may be stale.
#pragma once

#include "client/cluster/link.h"

namespace mendcast::client {

struct FoundPage {
  std::vector<pb::Write> writes;          ///< The current versions, under their plain names.
  std::optional<std::string> next_after;  ///< Set if more objects may follow.
};

/// Returns the first objects that `find` matches, according to the nodes at these addresses.
Result<FoundPage> find_on_nodes(Link& link, const std::vector<std::string>& nodes,
                                pb::FindObjects find);

}  // namespace mendcast::client
