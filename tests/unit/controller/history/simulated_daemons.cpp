// The parts of the simulation that replace the daemons' threads and sockets.
#include "controller/history/rebuild.h"
#include "controller/history/step_messages.h"
#include "controller/objects/superseded.h"
#include "tests/support/scratch.h"
#include "tests/unit/controller/history/simulation.h"

namespace mendcast::controller {

void Simulation::drop_link(Process& process, const Id& id) {
  const auto link = process.links.extract(id);
  if (link.empty()) return;
  if (link.mapped().step && !link.mapped().reply)
    delayed_requests_.emplace_back(id, link.mapped().request);
  process.history->leave(link.mapped().session);
}

void Simulation::crash(Process& process) {
  for (auto& [id, node] : nodes_) {
    drop_link(process, id);
    node.has_joined &= &processes_.at(node.controller) != &process;
  }
  process.waiting.clear();
  process.before_retirement.clear();
  process.purger.reset();
  process.history.reset();
  process.catalog.reset();
  process.disk.commits_left.reset();
}

void Simulation::start(Process& process, Start how) {
  crash(process);
  if (how == Start::from_backup) {
    process.disk = any_of(backups_);
    if (without_ != Without::new_owner)
      must(process.disk.commit(must(assign_new_owner(process.disk))));
  } else if (how == Start::recovering) {
    process.disk = {};
    must(mark_for_recovery(process.disk));
  }
  process.catalog = must(Catalog::open(process.disk, code_));
  const History::Options options{.force = is_forked_ || without_ == Without::explicit_force,
                                 .rejoin_time = 4s,
                                 .fail_after = 10s};
  process.history.emplace(*process.catalog->state(), options, now_);
  process.purger.emplace(*process.catalog, [&process](uint32_t group, uint64_t sequence,
                                                      const std::vector<Id>& nodes) {
    return process.history->count(*process.catalog->state(), group, sequence, nodes);
  });
}

pb::ReplicaState Simulation::replica_state_of(const Id& id) {
  pb::ReplicaState reported = must(node::LedgerReplica(nodes_.at(id).disk).replica_state());
  for (pb::Cursor& cursor : *reported.mutable_cursors()) {
    if (without_ != Without::list_of_groups) break;
    const uint32_t founded = cursor.groups().at(cursor.group());
    cursor.clear_groups();
    (*cursor.mutable_groups())[cursor.group()] = founded;
  }
  const Process& listener = processes_.at(nodes_.at(id).controller);
  if (without_ == Without::comparison && listener.catalog &&
      !listener.catalog->state()->cluster.recovering())
    reported.clear_cursors();
  return reported;
}

void Simulation::join(const Id& id) {
  Node& node = nodes_.at(id);
  Process& process = processes_.at(node.controller);
  if (!process.catalog) return;
  pb::Join request;
  request.mutable_node()->set_id(id);
  request.mutable_node()->set_name(id);
  *request.mutable_replica_state() = replica_state_of(id);
  const History::Session session =
      must(process.history->join(*process.catalog->state(), request, now_));
  drop_link(process, id);
  process.links[id] = {session};
  node.has_joined = true;
  best_effort(process.catalog->update([&](Transaction& change) {
    if (!change.state().nodes.contains(id)) change.set_node(request.node());
    return Result<>();
  }));
}

// Handles a request on a node, and returns the serialised reply. This mirrors node/service.cpp and
// node/store/storage.cpp.
Result<std::string> Simulation::deliver(const Id& id, pb::NodeRequest request) {
  Node& node = nodes_.at(id);
  if (!node.is_up) return fail(ErrorKind::unavailable, "it is down");
  node::LedgerReplica ledger(node.disk);
  if (without_ == Without::promises) TRY(node.disk->commit({{"p", std::nullopt}}));
  if (without_ == Without::staging && request.has_replicate()) {
    request.mutable_replicate()->clear_continues();
    request.mutable_replicate()->mutable_cursor()->clear_partial();
  }
  const Result<> promised = ledger.promise(request.epoch(), [] { return false; });
  if (request.has_promise()) return replica_state_of(id).SerializeAsString();
  TRY(promised);
  if (request.has_read_ledger()) return TRY(ledger.read(request.read_ledger())).SerializeAsString();
  if (request.has_erase_group()) {
    TRY(ledger.erase_group_page(request.erase_group()));
    return replica_state_of(id).SerializeAsString();
  }
  TRY(ledger.check(request.replicate()));
  TRY(ledger.apply(request.replicate()));
  return std::string();
}

// Advances a session by one step: it sends a request, delivers the request, or processes the reply.
void Simulation::exchange(Process& process, const Id& id) {
  Link& link = process.links.at(id);
  History& history = *process.history;
  const Snapshot state = process.catalog->state();
  if (!link.step) {
    link.step = history.next_step(*state, link.session);
    if (link.step) link.request = must(request_for(*process.catalog, *link.step, 4));
  } else if (!link.reply) {
    link.reply = deliver(id, link.request);
  } else {
    const History::Step step = *std::exchange(link.step, std::nullopt);
    const Result<std::string> reply = *std::exchange(link.reply, std::nullopt);
    if (!reply) {
      history.on_failure(link.session);
    } else if (link.request.has_promise() || link.request.has_erase_group()) {
      history.on_replica_state(*state, link.session, step, must(parse<pb::ReplicaState>(*reply)));
    } else if (link.request.has_read_ledger()) {
      history.on_layout(link.session, step.group, layout_in(must(parse<pb::LedgerPage>(*reply))));
    } else {
      history.on_replicated(link.session, step, link.request.replicate().cursor());
    }
  }
}

// Carries out whatever the controller's History decides, such as a catalog change or a recovery.
void Simulation::decide(Process& process) {
  Catalog& catalog = *process.catalog;
  History& history = *process.history;
  History::Decision decision = history.decide(*catalog.state(), now_);
  if (without_ == Without::fencing_quorum && !decision.change &&
      !catalog.state()->is_established() && history.why_no_reads().empty())
    decision.change = [](Transaction& change) { return establish(change, Proof::complete); };
  if (decision.change) best_effort(catalog.update(decision.change));
  if (without_ == Without::left_out && catalog.state()->has_left_out()) {
    best_effort(catalog.update([](Transaction& change) {
      change.edit_cluster().clear_left_out();
      return Result<>();
    }));
  }
  if (decision.rebuild) {
    pb::NodeRequest request;
    *request.mutable_epoch() = catalog.state()->epoch();
    request.mutable_epoch()->set_cluster(decision.rebuild->cluster);
    decision.recover_again =
        !rebuild(catalog, *decision.rebuild,
                 [&](const Id& id, const pb::ReadLedger& read) -> Result<pb::LedgerPage> {
                   *request.mutable_read_ledger() = read;
                   return parse<pb::LedgerPage>(TRY(deliver(id, request)));
                 });
    tally.recoveries += decision.recover_again ? 0 : 1;
  }
  if (decision.recover_again) {
    if (!process.disk.has_died()) {
      process.disk.commits_left.reset();
      must(mark_for_recovery(process.disk));
    }
    return start(process, Start::again);
  }
  if (!history.why_no_changes().empty()) return;
  ReadLeases no_leases(catalog);
  no_leases.expire(limits::read_lease_time);  // ends the grace period after start-up
  best_effort(delete_superseded(
      catalog,
      [&](uint32_t group, uint64_t sequence) {
        return history.is_durable(*catalog.state(), group, sequence);
      },
      no_leases));
  if (scenario_ == Scenario::plain || !chance(3)) return;
  const Snapshot before = catalog.state();
  best_effort(process.purger->sweep(limits::min_tombstone_age));
  for (const auto& [id, group] : before->groups) {
    if (catalog.state()->group(id).record.purged_through() > group.record.purged_through())
      ++tally.purges;
  }
}

std::vector<Id> Simulation::attached(const Process& process, std::vector<Id> nodes) const {
  std::erase_if(nodes, [&](const Id& id) { return !process.links.contains(id); });
  return nodes;
}

std::vector<Id> Simulation::spares_of(const Process& process, const Group& group) const {
  const Snapshot state = process.catalog->state();
  std::vector<Id> spares;
  for (const auto& [id, record] : state->nodes) {
    if ((overlaps_ ? !group.slot_of(id) : !state->has_slot(id)) &&
        !process.history->stranded().contains(id))
      spares.push_back(id);
  }
  return attached(process, spares);
}

}  // namespace mendcast::controller
