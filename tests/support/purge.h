// The controller components that purge tombstones, wired together without real nodes. The test acts
// on the nodes' behalf.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/objects/purger.h"
#include "tests/support/scratch.h"

namespace mendcast {

struct PurgeRig {
  PurgeRig(const std::string& path, const Code& code)
      : store(must(kv::open_sqlite(path))),
        catalog(must(controller::Catalog::open(*store, code))) {}

  /// Makes `node` report that its replicas of all ledgers are up to date.
  void catch_up(const Id& node) {
    const controller::Snapshot state = catalog->state();
    pb::Join join;
    join.mutable_node()->set_id(node);
    join.set_cluster(state->cluster.id());
    for (const auto& [id, group] : state->groups) {
      pb::Cursor& cursor = *join.add_cursors();
      cursor.set_group(id);
      cursor.set_sequence(group.record.sequence());
      cursor.set_term(state->cluster.term());
      cursor.set_epoch(state->cluster.epoch());
    }
    must(replicator.admit(join));
  }

  const std::unique_ptr<kv::Store> store;
  const std::unique_ptr<controller::Catalog> catalog;
  controller::Membership membership{1h};
  controller::NodeClient nodes{*catalog, ClusterKey(Keys())};
  controller::IdleGate gate{Duration()};
  controller::LedgerReplicator replicator{*catalog, membership, nodes, gate, {}};
  controller::Purger purger{*catalog,
                            std::bind_front(&controller::LedgerReplicator::count, &replicator)};
};

}  // namespace mendcast
