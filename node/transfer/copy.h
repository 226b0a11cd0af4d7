// A node's part in a move: it reads objects from one group and puts them into another, as a client.
#pragma once

#include "client/cluster/link.h"

namespace mendcast::node {

/// Asks the controller, at the other end of `controller`, before each piece, and ends by telling it
/// what to commit.
Result<> copy_writes(client::Link& link, const pb::CopyWrites& order, Connection& controller);

}  // namespace mendcast::node
