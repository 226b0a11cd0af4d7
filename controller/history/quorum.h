// Counting the holders that have promised an epoch. The sizes follow from two others: a change is
// acknowledged on W holders, and a change of holders takes effect on k of the old ones.
#pragma once

#include "controller/catalog/state.h"
#include "proto/node.pb.h"

namespace mendcast::controller {

/// What a node has said of itself.
struct NodeReplica {
  std::string name;
  Id cluster;
  bool blank = false;
  pb::Promise promise;
  pb::Cursor retirement;
  std::map<uint32_t, pb::Cursor> copies;   ///< By group.
  std::map<uint32_t, pb::Layout> layouts;  ///< Read during a recovery. Empty if a copy has none.

  bool has_promised(const pb::ClusterRecord& own) const {
    return promise.epoch().number() == own.epoch() && promise.epoch().term() == own.term();
  }
  /// Null unless it has a whole copy of the group that was founded in `founding_epoch`.
  const pb::Cursor* whole_copy(uint32_t group, uint32_t founding_epoch) const;
};
using NodeReplicas = std::map<Id, NodeReplica>;

/// Each count is of a group's holders. While those are changing, it is the lesser of the counts
/// for the old and the new.
struct Quorum {
  Quorum(const pb::ClusterRecord& cluster, const NodeReplicas& replicas, uint32_t group,
         uint32_t founding_epoch, const pb::Layout& layout, const Code& code);

  int n;
  int k;
  int meets_changes;  ///< n-W+1, which meets every set that has acknowledged a change.
  int meets_rivals;   ///< n-k+1, which leaves another controller too few to repair with.

  int promised;  ///< They have promised the current epoch.
  int at_hand;   ///< The same, of the new holders alone.
  int copies;    ///< And have a whole copy of the ledger.
  int loyal;     ///< Or have promised it, and no other owner since this one was last established.

  bool knows_every_change() const { return copies >= meets_changes || promised == n; }
  bool excludes_rivals() const { return copies >= meets_rivals || promised == n; }
};

}  // namespace mendcast::controller
