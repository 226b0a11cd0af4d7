// Rebuilds the catalog from the nodes' ledgers. Where the shards lie is then found by audits.
#pragma once

#include "controller/members/membership.h"
#include "controller/members/node_client.h"
#include "controller/members/safe_mode.h"

namespace mendcast::controller {

class Recovery {
 public:
  Recovery(Catalog& catalog, Membership& membership, NodeClient& nodes, SafeMode& safe_mode)
      : catalog_(catalog), membership_(membership), nodes_(nodes), safe_mode_(safe_mode) {}

  /// Notes what a node has. Any thread may call.
  Result<> hear(const pb::Join& join);

  /// For one thread to call again and again. It learns the layouts from the nodes heard so far,
  /// and once those are enough, merges their ledgers and ends the recovery.
  Result<> advance(std::stop_token stop);

 private:
  enum class Extent { layout, everything };

  Result<> merge(const Id& node, const pb::Cursor& cursor, Extent extent, std::stop_token stop);
  /// False, and the node is no witness, if it cannot be read.
  bool consult(const pb::Join& join, Extent extent, std::stop_token stop);
  uint64_t purged_through(uint32_t group) const;
  bool is_current(const pb::Cursor& cursor) const;
  /// Empty if nothing is left to wait for.
  Result<std::string> what_is_missing();
  Result<> index_writes(uint32_t group);
  Result<> conclude();

  Catalog& catalog_;
  Membership& membership_;
  NodeClient& nodes_;
  SafeMode& safe_mode_;
  Guarded<std::map<Id, pb::Join>> heard_;
  std::map<Id, pb::Join> witnesses_;
  Time last_news_ = Clock::now();
};

}  // namespace mendcast::controller
