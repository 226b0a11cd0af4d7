#include "controller/standby/election_participant.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/version.h"
#include "common/io/wait.h"
#include "controller/standby/elected_leadership.h"
#include "controller/standby/snapshot.h"

namespace mendcast::controller {
namespace {

constexpr Duration poll_interval = 200ms;
// A standby that is behind interrupts its catching up this often, to look at the election.
constexpr Duration catch_up_time = 1s;
constexpr Duration min_step_down_timeout = 2s;
constexpr Duration max_step_down_timeout = 10min;
constexpr auto put = etcd::Operation::Kind::put;

}  // namespace

Result<> ElectionParticipant::run(std::stop_token stop) {
  client_.interrupt_on(stop);
  for (Duration pause{}; io::pause_for(stop, pause);) {
    const Result<> outcome = run_once(stop);
    pause = outcome && is_behind_ ? Duration() : poll_interval;
    if (outcome || stop.stop_requested()) continue;
    if (outcome.error().kind == ErrorKind::conflict || !store_) return outcome.error();
    stand_by(outcome.error().message);
    // A controller that cannot write to its catalog or to etcd drops out of the election for a
    // while, so that the others do not defer to it.
    if (outcome.error().kind != ErrorKind::unavailable) {
      lease_.reset();
      pause = limits::etcd_lease_time;
    }
  }
  return {};
}

void ElectionParticipant::stand_by(const std::string& reason) {
  service_.stand_by(leader_, reason);
  // Log only when the reason changes. The details in parentheses vary between attempts, so they are
  // not compared.
  const std::string summary = reason.substr(0, reason.find(" ("));
  if (std::exchange(last_logged_reason_, summary) != summary) log::info("standing by: {}", reason);
}

// Runs one iteration of the standby loop. If this controller wins the election, the call returns
// only when its tenure ends.
Result<> ElectionParticipant::run_once(std::stop_token stop) {
  leader_.clear();
  const EtcdView view = TRY(read_view(client_));
  leader_ = view.leader;
  // Following the log needs no lease, so it goes on over a link that is too poor to keep one.
  const pb::Presence presence = TRY(follow_log(view));
  if (!lease_ || !lease_->is_held()) {
    lease_.reset();
    lease_ = TRY(Lease::grant(lease_client_));
  }
  TRY(publish_presence(view, presence));
  if (is_behind_) {
    stand_by("it is catching up with the log in etcd");
    return {};
  }
  // Wait one interval before campaigning, so that controllers which start together see one another.
  if (view.leader.empty() && !view.live.contains(lease_->id())) return {};
  const ElectionAction action = next_election_action(view, lease_->id(), presence);
  if (action == ElectionAction::resign) {
    lease_.reset();
    return {};
  }
  if (action == ElectionAction::stuck) {
    return fail(ErrorKind::unavailable,
                "its catalog is older than the log in etcd; start a controller that has the "
                "current one, or if none is left, this one with --recover");
  }
  stand_by(view.leader.empty() ? "a leader is being elected" : "the leader is " + view.leader);
  if (action == ElectionAction::fetch_snapshot) return replace_catalog(view, stop);
  if (action == ElectionAction::stand_by || Clock::now() < next_campaign_) return {};
  return campaign(view, action == ElectionAction::begin_log, stop);
}

// Applies new log entries to the local catalog, and returns the Presence that this controller
// should publish.
Result<pb::Presence> ElectionParticipant::follow_log(const EtcdView& view) {
  if (view.head && !has_key_of(*view.head, settings_.key)) {
    // A controller that is already running waits for its key file, or the leader's, to be reloaded.
    if (has_had_key_) lease_.reset();
    return fail(has_had_key_ ? ErrorKind::unavailable : ErrorKind::conflict,
                "the log in etcd under {} is sealed with another cluster key; add that key to "
                "--key-file, or if it is lost, use a new --etcd-prefix",
                settings_.etcd.prefix);
  }
  has_had_key_ = true;
  if (settings_.recover && !view.leader.empty() && is_leader_serving(view.leader)) {
    log::warn("--recover is ignored, as {} is the leader and has a valid catalog", view.leader);
    settings_.recover = false;
  }
  pb::Presence presence;
  presence.set_address(settings_.address);
  presence.set_version(release_version());
  using enum LogFollower::Progress;
  const LogFollower::Progress progress =
      view.head ? TRY(follower_.advance(client_, *store_, *view.head, Clock::now() + catch_up_time))
                : off_log;
  is_behind_ = progress == behind;
  presence.set_follows_log(progress != off_log);
  if (presence.follows_log()) {
    presence.set_offset(TRY(load_position(*store_)).offset());
    return presence;
  }
  const pb::LogHead local_head = head_for({}, TRY(load_cluster(*store_)), settings_.key);
  if (view.head && !view.head->cluster().empty() && !local_head.cluster().empty() &&
      local_head.cluster() != view.head->cluster()) {
    return fail(ErrorKind::conflict,
                "etcd has another cluster's log under {} than the catalog in {}; give each cluster "
                "its own --etcd-prefix, or this controller a new --data",
                settings_.etcd.prefix, settings_.directory);
  }
  // With --recover, this controller outranks every catalog. Without it, a catalog left by a
  // half-finished recovery ranks lowest, so that it does not trigger another recovery.
  presence.set_sequence(settings_.recover                     ? UINT64_MAX
                        : local_head.sequence() == UINT64_MAX ? 0
                                                              : local_head.sequence());
  return presence;
}

// Returns true if the leader is serving normally and has no stranded nodes. Retries for a short
// time, because a newly elected leader must first wait for its nodes to reconnect.
bool ElectionParticipant::is_leader_serving(const std::string& leader) const {
  pb::ControllerRequest request;
  request.mutable_role();
  for (const Time deadline = Clock::now() + min_step_down_timeout; Clock::now() < deadline;
       io::pause_for({}, poll_interval)) {
    const auto connection = Connection::open(leader, settings_.key);
    const Result<pb::Role> role =
        connection ? (*connection)->call<pb::Role>(request, limits::connect_timeout)
                   : connection.error();
    if (role && role->leads() && !role->idle()) return !role->has_stranded_nodes();
  }
  return false;
}

// Compares with `view`, and not with what was last sent, because a put whose answer was lost may or
// may not have taken effect.
Result<> ElectionParticipant::publish_presence(const EtcdView& view, const pb::Presence& presence) {
  const auto published = view.live.find(lease_->id());
  const bool is_first = published == view.live.end();
  if (!is_first && published->second.SerializeAsString() == presence.SerializeAsString()) return {};
  std::vector<etcd::Operation> puts = {{.kind = put,
                                        .key = etcd_keys::live + std::to_string(lease_->id()),
                                        .value = presence.SerializeAsString(),
                                        .lease = lease_->id()}};
  if (is_first) puts.push_back({put, etcd_keys::members + settings_.address});
  TRY(client_.transact({}, puts));
  return {};
}

// Replaces the local catalog with a snapshot from the leader. The old catalog is kept under another
// name if it has data that did not come from the current log.
Result<> ElectionParticipant::replace_catalog(const EtcdView& view, std::stop_token stop) {
  const std::string path = catalog_path(settings_.directory);
  const std::string incoming = path + ".incoming";
  const Time started_at = Clock::now();
  const Result<> fetched =
      fetch_snapshot(view.leader, settings_.key, incoming, snapshot_timeout_, std::move(stop));
  // The timeout starts short, in case the leader has hung, and grows, in case the link is lossy.
  if (!fetched && Clock::now() - started_at >= snapshot_timeout_)
    snapshot_timeout_ = std::min(2 * snapshot_timeout_, max_snapshot_timeout);
  TRY(fetched);
  const bool is_worth_keeping = TRY(load_cluster(*store_)).sequence() > 0 && view.head &&
                                TRY(load_position(*store_)).log() != view.head->position().log();
  store_.reset();
  if (is_worth_keeping) TRY(set_catalog_aside(settings_.directory));
  TRY(kv::move_sqlite(incoming, path));
  store_ = TRY(kv::open_sqlite(path));
  settings_.recover = false;
  log::info("the catalog has been fetched from {}", view.leader);
  return settings_.check_catalog(*store_);
}

// Tries to create the leader key, with a compare-and-swap that requires that there is no leader and
// that the log's head is unchanged. If that succeeds, leads until the tenure ends.
Result<> ElectionParticipant::campaign(const EtcdView& view, bool begins_log,
                                       std::stop_token stop) {
  std::vector<etcd::Operation> operations = {
      {.kind = put, .key = etcd_keys::leader, .value = settings_.address, .lease = lease_->id()}};
  pb::LogHead head = view.head.value_or(pb::LogHead());
  if (begins_log) {
    pb::Position start;
    start.set_log(random_id());
    start.set_mark(random_id());
    head = head_for(start, TRY(load_cluster(*store_)), settings_.key);
    operations.push_back(trim_log(UINT64_MAX));
    operations.push_back({.kind = put, .key = etcd_keys::head, .value = head.SerializeAsString()});
  }
  const etcd::Condition head_unchanged{
      .key = etcd_keys::head,
      .value = view.head ? std::optional(view.head->SerializeAsString()) : std::nullopt};
  const Result<etcd::Outcome> outcome =
      client_.transact({{etcd_keys::leader}, head_unchanged}, operations);
  if (outcome && !outcome->succeeded) return {};

  Result<> result = [&]() -> Result<> {
    const etcd::Condition is_leader{etcd_keys::leader, TRY(outcome).revision};
    if (begins_log) {
      // If this catalog followed an earlier log, other controllers may have copies of it, so it
      // needs a new owner id.
      const bool may_have_copies = !TRY(load_position(*store_)).log().empty();
      const kv::Changes changes = may_have_copies ? TRY(assign_new_owner(*store_)) : kv::Changes();
      TRY(lease_->with_disk_watchdog(
          [&] { return store_->commit(with_position(changes, head.position())); }));
      log::info("started a new log in etcd from this controller's catalog");
    }
    settings_.recover = false;
    return lead(is_leader, head, stop);
  }();
  // Revoking the lease deletes the leader key. That is needed even if the campaign's outcome is
  // unknown, since the key may have been created.
  lease_.reset();
  return result;
}

// Runs the service until the lease is lost, this controller steps down, or `stop` is requested.
Result<> ElectionParticipant::lead(const etcd::Condition& is_leader, const pb::LogHead& head,
                                   std::stop_token stop) {
  pb::Presence presence;
  presence.set_address(settings_.address);
  presence.set_version(release_version());
  presence.set_follows_log(true);
  TRY(publish_presence({}, presence));
  LoggedStore store(*store_, settings_.etcd, settings_.key, *lease_, is_leader, head);
  ElectedLeadership elected(settings_.etcd, *lease_, is_leader, store);
  elected.maintain(client_, TRY(read_view(client_)));
  TRY(service_.start(store, elected));
  log::info("this controller leads");
  last_logged_reason_.clear();
  // Set in advance what callers are told if the lease expires.
  service_.stand_by("", "its lease has expired, as etcd has no quorum or cannot be reached");
  last_fit_at_ = Clock::now();

  Result<> outcome;
  while (outcome && io::pause_for(stop, poll_interval) && lease_->is_held()) {
    outcome = service_.poll();
    store.maintain();
    const Result<EtcdView> view = read_view(client_);
    // etcd may go on renewing the lease of a controller whose credentials it no longer accepts.
    if (!view && view.error().kind == ErrorKind::denied && outcome) outcome = view.error();
    if (!view) continue;
    if (view->leader_created != is_leader.created) break;
    // While etcd is full, no successor could be elected.
    if (store.why_read_only().empty() && should_step_down(*view)) break;
    elected.maintain(client_, *view);
  }
  if (lease_->is_held()) service_.stand_by("", "it has stepped down");
  lease_->give_up();
  service_.stop();
  log::info("this controller no longer leads");
  return outcome;
}

// A leader steps down if another controller has a newer catalog. It also steps down if it has been
// unfit to lead for a while and a standby is ready to try. That timeout doubles each time, so that
// if all the nodes are down, the controllers take turns less and less often.
bool ElectionParticipant::should_step_down(const EtcdView& view) {
  if (is_outranked(view)) {
    log::warn("another controller has a newer catalog, or has been started with --recover");
    return true;
  }
  if (!service_.is_unfit_to_lead()) {
    last_fit_at_ = Clock::now();
    step_down_timeout_ = {};
  }
  const bool has_standby = std::ranges::any_of(view.live, [&](const auto& entry) {
    return entry.first != lease_->id() && entry.second.follows_log();
  });
  const Duration timeout = std::max(step_down_timeout_, min_step_down_timeout);
  if (!has_standby || Clock::now() < last_fit_at_ + timeout) return false;
  log::warn(
      "stepping down for a standby: too few nodes are reachable, or the disk is full or unhealthy");
  step_down_timeout_ = std::min(2 * timeout, max_step_down_timeout);
  next_campaign_ = Clock::now() + min_step_down_timeout;
  return true;
}

}  // namespace mendcast::controller
