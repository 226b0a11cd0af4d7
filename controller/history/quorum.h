// Counts the holders of a group that have promised the current epoch.
//
// The quorums are not majorities. As in Flexible Paxos, each only has to intersect certain other
// sets. Their sizes follow from two facts: a change is acknowledged once W of the n holders have
// it, and a change of holders takes effect once k of the old holders have it.
#pragma once

#include "controller/catalog/state.h"
#include "proto/node.pb.h"

namespace mendcast::controller {

/// What a node has reported about its promise and its ledger replicas.
struct NodeReplica {
  std::string name;
  Id cluster;
  bool blank = false;  ///< The node has no shards and no record of any write.
  pb::Promise promise;
  /// The record of the last retired group whose ledger the node has erased.
  pb::Cursor retirement;
  /// The position of each of the node's ledger replicas, by group.
  std::map<uint32_t, pb::Cursor> cursors;
  /// The layout in each replica, by group. These are read only during a recovery. A layout is empty
  /// if the replica has none.
  std::map<uint32_t, pb::Layout> layouts;

  /// Returns true if the node has promised the current epoch and term of `record`.
  bool has_promised(const pb::ClusterRecord& record) const {
    return promise.epoch().number() == record.epoch() && promise.epoch().term() == record.term();
  }
  /// Returns the cursor of the node's replica of `group`. Returns null if there is no replica, if
  /// it is incomplete, or if it was last updated before `founding_epoch` and so belongs to an
  /// earlier attempt to create a group with this number.
  const pb::Cursor* complete_cursor(uint32_t group, uint32_t founding_epoch) const;
};
using NodeReplicas = std::map<Id, NodeReplica>;

/// The quorum sizes of one group, and how many of its holders count towards them. While the holders
/// are changing, a count is the lower of the counts for the old and the new holders, as in Raft's
/// joint consensus.
struct Quorum {
  Quorum(const pb::ClusterRecord& cluster, const NodeReplicas& replicas, uint32_t group,
         uint32_t founding_epoch, const pb::Layout& layout, const Code& code);

  int n;
  int k;
  /// n-W+1. This many holders intersect every write quorum, so between them they have every
  /// acknowledged change.
  int read_quorum;
  /// n-k+1. Promises from this many holders leave another controller fewer than k. It can then
  /// neither acknowledge a change nor repair the group onto spares to regain a write quorum.
  int fencing_quorum;

  /// Holders that have promised the current epoch.
  int promised;
  /// Like `promised`, but counts only the new holders while the holders are changing.
  int promised_current;
  /// Holders that have promised, and that have a complete replica of the ledger.
  int complete_replicas;
  /// Holders that have promised, and that have promised no other owner since this catalog last
  /// established an epoch.
  int uncontested;

  /// Returns true if there is a read quorum. A holder that has lost its replica does not count
  /// towards one, but once all n holders have promised there is nobody left to wait for.
  bool knows_every_change() const { return complete_replicas >= read_quorum || promised == n; }
  /// Returns true if there is a fencing quorum, or if all n holders have promised.
  bool excludes_rivals() const { return complete_replicas >= fencing_quorum || promised == n; }
};

}  // namespace mendcast::controller
