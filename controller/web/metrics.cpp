#include "controller/web/metrics.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "common/base/limits.h"
#include "common/http/exposition.h"
#include "common/model/states.h"
#include "common/report/round_figures.h"

namespace mendcast::controller {
namespace {

using http::Exposition;

void add_groups(Exposition& out, const pb::Status& status) {
  using Group = pb::Status::Group;
  const auto by_group = [&](const char* name, const char* help, auto field) {
    out.metric(name, help);
    for (const Group& group : status.groups())
      out.sample((group.*field)(), {{"group", std::to_string(group.id())}});
  };
  by_group("objects", "Objects stored.", &Group::objects);
  by_group("stored_bytes", "Bytes of the objects stored, before coding.", &Group::bytes);
  by_group("failures_tolerated",
           "Further node losses that every object survives, or -1 if some object is unreadable.",
           &Group::node_losses_survived);
  by_group("host_failures_tolerated",
           "Further host losses that every object survives, or -1 if some object is unreadable.",
           &Group::host_losses_survived);
  by_group("shards_missing", "Shards that are missing, damaged or on a node that is down.",
           &Group::missing_shards);
  by_group("objects_unreadable", "Objects with too few available shards to be read.",
           &Group::unreadable_objects);
  by_group("writable", "1 if the group accepts writes.", &Group::writable);
  by_group("multicast_failed",
           "1 while repair uses unicast because multicast is blocked, lossy or slow.",
           &Group::multicast_failed);
}

void add_nodes(Exposition& out, const pb::Status& status) {
  out.metric("nodes", "Nodes by state.");
  for (const char* state : state_names<NodeState>)
    out.sample(std::ranges::count(status.nodes(), state, &pb::Status::Node::state),
               {{"state", state}});

  std::vector<pb::Status::Node> connected(status.nodes().begin(), status.nodes().end());
  std::erase_if(connected, [](const auto& node) { return !is_connected(node); });
  out.metric("node_problem",
             "1 for a node that is unhealthy, slow, unreachable by clients or short of space.");
  for (const pb::Status::Node& node : connected) {
    if (!node.problem().empty())
      out.sample(1, {{"node", node.name()}, {"kind", node.problem_kind()}});
  }
  out.metric("node_free_bytes", "Free space for shards on a live node's disk.");
  for (const pb::Status::Node& node : connected)
    out.sample(node.heartbeat().free_bytes(), {{"node", node.name()}});
  out.metric("node_orphan_shards", "Shards on a live node that nothing refers to.");
  for (const pb::Status::Node& node : connected)
    out.sample(node.orphan_shards(), {{"node", node.name()}});
  out.metric("dropped_datagrams_total", "Datagrams that a live node has dropped since it started.");
  for (const pb::Status::Node& node : connected) {
    out.sample(node.heartbeat().foreign_datagrams(), {{"node", node.name()}, {"reason", "foreign"}})
        .sample(node.heartbeat().forged_datagrams(), {{"node", node.name()}, {"reason", "forged"}})
        .sample(node.heartbeat().replayed_datagrams(),
                {{"node", node.name()}, {"reason", "replayed"}});
  }
}

void add_rounds(Exposition& out, const pb::Status& status, const pb::Rounds& rounds,
                pb::RoundTotals& totals) {
  std::map<std::string, const pb::Round*> latest;  // by group
  for (const pb::Round& round : rounds.rounds()) {
    // Skip running rounds. Their byte counts can drop when the controller restarts, and Prometheus
    // would treat that as a counter reset.
    if (is_running(round)) continue;
    report::add_to(totals, round);
    if (round.data_bytes() > 0 && !is_reinstatement(round) &&
        std::ranges::count(status.groups(), round.group(), &pb::Status::Group::id) > 0)
      latest[std::to_string(round.group())] = &round;
  }
  auto& outcomes = *totals.mutable_outcomes();
  out.metric("rounds_running", "Repair rounds in progress.")
      .sample(std::ranges::count_if(rounds.rounds(), is_running));
  out.metric("rounds_total", "Repair rounds that have ended.");
  for (const RoundOutcome outcome :
       {RoundOutcome::done, RoundOutcome::incomplete, RoundOutcome::interrupted})
    out.sample(outcomes[name_of(outcome)], {{"outcome", name_of(outcome)}});
  out.metric("repair_bytes_total",
             "Bytes sent by the rounds that have ended, counted at the sockets.")
      .sample(totals.payload_bytes(), {{"kind", "payload"}})
      .sample(totals.retransmit_bytes(), {{"kind", "retransmit"}})
      .sample(totals.overhead_bytes(), {{"kind", "overhead"}});
  out.metric("repair_read_bytes_total",
             "Bytes of shards that helpers read in the rounds that have ended.")
      .sample(totals.read_bytes());
  out.metric("repair_bound_bytes_total",
             "Theoretical minimum of the bytes sent by the rounds that have ended.")
      .sample(totals.bound_bytes());
  out.metric("repair_data_bytes_total", "Bytes of objects repaired by the rounds that have ended.")
      .sample(totals.data_bytes());
  out.metric("repair_tau",
             "Payload sent per newcomer in the last round, as a fraction of the data repaired.");
  for (const auto& [group, round] : latest)
    out.sample(report::tau(*round, round->payload_bytes()), {{"group", group}});
  out.metric("repair_tau_bound", "Theoretical minimum of mendcast_repair_tau.");
  for (const auto& [group, round] : latest)
    out.sample(report::tau(*round, report::bound_bytes(*round)), {{"group", group}});
}

void add_leader(Exposition& out, bool leads) {
  out.metric("leader",
             "1 if this controller is the leader. Only the leader exports the other metrics.")
      .sample(leads);
}

}  // namespace

std::string standby_metrics() {
  Exposition out;
  add_leader(out, false);
  return out.text;
}

std::string to_metrics(const pb::Status& status, const pb::Rounds& rounds,
                       pb::RoundTotals earlier) {
  Exposition out;
  add_leader(out, true);
  out.metric("controllers", "Controllers by role.");
  for (const char* role : state_names<ControllerRole>)
    out.sample(std::ranges::count(status.controllers(), role, &pb::Status::Controller::role),
               {{"role", role}});
  out.metric("rebuild_bytes_total",
             "Bytes sent to backfill, rebuild or drain shards outside repair rounds.")
      .sample(status.rebuild_bytes().backfill(), {{"kind", "fill_in"}})
      .sample(status.rebuild_bytes().rebuild(), {{"kind", "rebuild"}})
      .sample(status.rebuild_bytes().drain(), {{"kind", "drain"}});
  out.metric("repair_saved_bytes_total",
             "An estimate of the repair traffic that was avoided, because nodes came back with "
             "their shards.")
      .sample(status.saved_repair_bytes());
  out.metric("health", "1 for the state that the cluster is in, and 0 for the others.");
  for (const char* state : state_names<Health>)
    out.sample(status.health() == state, {{"state", state}});
  add_groups(out, status);
  add_nodes(out, status);
  add_rounds(out, status, rounds, earlier);
  out.metric("usable_bytes", "An estimate of the bytes of objects that the cluster can hold.")
      .sample(status.usable_bytes());
  out.metric("nodes_replaceable", "Further lost nodes that there are spares or spare space for.")
      .sample(status.replaceable_nodes());
  out.metric("scrub_age_seconds",
             "Time since the last complete background scrub, on the node where that is longest.")
      .sample(status.scrub_age_seconds());
  out.metric("scrub_shards_total", "Shards checked since the controller started.")
      .sample(status.shards_scrubbed());
  out.metric("scrub_findings_total",
             "Shards found missing or damaged since the controller started.")
      .sample(status.shards_found_bad());
  return out.text;
}

std::string bucket_metrics(pb::Usage usage) {
  auto& all = *usage.mutable_buckets();
  std::stable_sort(all.begin(), all.end(), [](const auto& a, const auto& b) {
    return a.usage().bytes() > b.usage().bytes();
  });
  std::vector<const pb::Usage::Bucket*> buckets;
  for (const pb::Usage::Bucket& bucket : all) {
    if (!bucket.name().empty() && buckets.size() < limits::max_buckets_in_metrics)
      buckets.push_back(&bucket);
  }

  Exposition out;
  const auto by_bucket = [&](const char* name, const char* help, auto field) {
    out.metric(name, help);
    for (const pb::Usage::Bucket* bucket : buckets)
      out.sample((bucket->usage().*field)(), {{"bucket", bucket->name()}});
  };
  by_bucket("bucket_objects", "Objects in a bucket, including old versions.",
            &pb::BucketUsage::objects);
  by_bucket("bucket_bytes", "Bytes of a bucket's objects, including old versions.",
            &pb::BucketUsage::bytes);
  by_bucket("bucket_upload_bytes", "Bytes of a bucket's open multipart uploads.",
            &pb::BucketUsage::upload_bytes);
  out.metric("bucket_quota_bytes", "The limit on the sum of a bucket's bytes and upload bytes.");
  for (const pb::Usage::Bucket* bucket : buckets) {
    if (bucket->has_quota_bytes()) out.sample(bucket->quota_bytes(), {{"bucket", bucket->name()}});
  }
  return out.text;
}

}  // namespace mendcast::controller
