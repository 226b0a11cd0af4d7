#include "controller/standby/replica.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/base/version.h"
#include "controller/standby/elected.h"
#include "controller/standby/snapshot.h"

namespace mendcast::controller {
namespace {

constexpr Duration look_interval = 200ms;
constexpr Duration min_cut_off_timeout = 2s;
constexpr Duration max_cut_off_timeout = 10min;
constexpr auto put = etcd::Operation::Kind::put;

}  // namespace

Result<> Replica::run(std::stop_token stop) {
  do {
    const Result<> turn = take_turn(stop);
    if (turn) continue;
    if (turn.error().kind == ErrorKind::conflict || !store_) return turn.error();
    stand_by("", turn.error().message);
    // A controller that cannot write its catalog must keep no other from leading.
    if (turn.error().kind != ErrorKind::unavailable) {
      lease_.reset();
      pause_for(stop, limits::lease_time);
    }
  } while (pause_for(stop, look_interval));
  return {};
}

void Replica::stand_by(const std::string& leader, const std::string& reason) {
  service_.stand_by(leader, reason);
  // The details of a failure differ from try to try.
  const std::string gist = reason.substr(0, reason.find(" ("));
  if (std::exchange(last_said_, gist) != gist) log::info("standing by: {}", reason);
}

Result<> Replica::take_turn(std::stop_token stop) {
  if (!lease_ || !lease_->is_sure()) {
    lease_.reset();
    lease_ = TRY(Lease::grant(lease_client_));
    announced_.clear();
  }
  const EtcdView view = TRY(read_view(client_));
  const pb::Presence own = TRY(follow(view));
  if (announced_ != own.SerializeAsString()) {
    const bool is_first = announced_.empty();
    TRY(announce(own));
    if (is_first) return {};  // so that controllers which start together see one another
  }
  const Move move = next_move(view, lease_->id(), own);
  if (move == Move::stuck) {
    return fail(ErrorKind::unavailable,
                "its catalog is older than the log in etcd; start a controller that has the "
                "current one, or if none is left, this one with --recover");
  }
  stand_by(view.leader,
           view.leader.empty() ? "a leader is being elected" : "the leader is " + view.leader);
  if (move == Move::fetch_snapshot) return replace_catalog(view, stop);
  if (move == Move::stand_by || Clock::now() < next_campaign_) return {};
  return campaign(view, move == Move::begin_log, stop);
}

Result<pb::Presence> Replica::follow(const EtcdView& view) {
  if (view.head && view.head->key_mark() != head_for({}, {}, settings_.key).key_mark()) {
    return fail(ErrorKind::conflict,
                "the log in etcd under {} was begun with another cluster key; use that --key-file, "
                "or if the key has been changed everywhere, a new --etcd-prefix",
                settings_.etcd.prefix);
  }
  if (settings_.recover && !view.leader.empty() && is_leader_serving(view.leader)) {
    log::warn("--recover is ignored, as {} leads with a sound catalog", view.leader);
    settings_.recover = false;
  }
  pb::Presence own;
  own.set_address(settings_.address);
  own.set_version(release_version());
  own.set_on_log(view.head && TRY(catch_up(client_, settings_.key, *store_, *view.head)));
  if (own.on_log()) {
    own.set_offset(view.head->position().offset());
    return own;
  }
  const pb::LogHead alone = head_for({}, TRY(load_cluster(*store_)), settings_.key);
  if (view.head && !view.head->cluster().empty() && !alone.cluster().empty() &&
      alone.cluster() != view.head->cluster()) {
    return fail(ErrorKind::conflict,
                "etcd has another cluster's log under {} than the catalog in {}; give each cluster "
                "its own --etcd-prefix, or this controller a new --data",
                settings_.etcd.prefix, settings_.directory);
  }
  // A recovery that it once saw half done is no reason for another.
  own.set_sequence(settings_.recover                ? UINT64_MAX
                   : alone.sequence() == UINT64_MAX ? 0
                                                    : alone.sequence());
  return own;
}

// One that has just been elected gets time to hear its nodes.
bool Replica::is_leader_serving(const std::string& leader) const {
  pb::ControllerRequest request;
  request.mutable_role();
  for (const Time deadline = Clock::now() + min_cut_off_timeout; Clock::now() < deadline;
       pause_for({}, look_interval)) {
    const auto connection = Connection::open(leader, settings_.key);
    const Result<pb::Role> role =
        connection ? (*connection)->call<pb::Role>(request, limits::connect_timeout)
                   : connection.error();
    if (role && role->leads() && !role->idle()) return !role->has_stranded_nodes();
  }
  return false;
}

Result<> Replica::announce(const pb::Presence& presence) {
  std::vector<etcd::Operation> puts = {{.kind = put,
                                        .key = etcd_keys::live + std::to_string(lease_->id()),
                                        .value = presence.SerializeAsString(),
                                        .lease = lease_->id()}};
  if (announced_.empty()) puts.push_back({put, etcd_keys::members + settings_.address});
  TRY(client_.transact({}, puts));
  announced_ = presence.SerializeAsString();
  return {};
}

Result<> Replica::replace_catalog(const EtcdView& view, std::stop_token stop) {
  const std::string path = catalog_path(settings_.directory);
  const std::string incoming = path + ".incoming";
  TRY(fetch_snapshot(view.leader, settings_.key, incoming, std::move(stop)));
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

Result<> Replica::campaign(const EtcdView& view, bool begins_log, std::stop_token stop) {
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
  const etcd::Condition unmoved{
      .key = etcd_keys::head,
      .value = view.head ? std::optional(view.head->SerializeAsString()) : std::nullopt};
  const Result<etcd::Outcome> outcome =
      client_.transact({{etcd_keys::leader}, unmoved}, operations);
  if (outcome && !outcome->succeeded) return {};

  Result<> led = [&]() -> Result<> {
    const etcd::Condition leading{etcd_keys::leader, TRY(outcome).revision};
    if (begins_log) {
      // Others have followed the old log too, and so have this catalog's twins.
      const bool has_duplicates = !TRY(load_position(*store_)).log().empty();
      const kv::Changes changes = has_duplicates ? TRY(disown(*store_)) : kv::Changes();
      TRY(lease_->watching(
          [&] { return store_->commit(with_position(changes, head.position())); }));
      log::info("a new log begins in etcd, from this controller's catalog");
    }
    settings_.recover = false;
    return lead(leading, head, stop);
  }();
  lease_.reset();  // and with it the leader's key, also if it is unknown whether that was made
  return led;
}

Result<> Replica::lead(const etcd::Condition& leading, const pb::LogHead& head,
                       std::stop_token stop) {
  pb::Presence own;
  own.set_address(settings_.address);
  own.set_version(release_version());
  own.set_on_log(true);
  TRY(announce(own));
  Elected elected(settings_.etcd, *lease_, leading);
  elected.tend(client_, TRY(read_view(client_)));
  LoggedStore store(*store_, settings_.etcd, settings_.key, *lease_, leading, head);
  TRY(service_.start(store, elected));
  log::info("this controller leads");
  last_said_.clear();
  service_.stand_by("", "its lease has run out, as etcd has no quorum or cannot be reached");
  heard_node_at_ = Clock::now();

  Result<> outcome;
  while (outcome && pause_for(stop, look_interval) && lease_->is_sure()) {
    outcome = service_.tend();
    const Result<EtcdView> view = read_view(client_);
    if (!view) continue;
    if (view->leader_created != leading.created || should_step_down(*view)) break;
    elected.tend(client_, *view);
  }
  if (lease_->is_sure()) service_.stand_by("", "it has made way for another");
  lease_->give_up();
  service_.stop();
  log::info("this controller no longer leads");
  return outcome;
}

// A leader that reaches etcd but too few nodes lets a standby try. If the nodes are all off, the
// controllers take turns ever more slowly.
bool Replica::should_step_down(const EtcdView& view) {
  if (is_outranked(view)) {
    log::warn("another controller has a newer catalog, or has been started with --recover");
    return true;
  }
  if (!service_.is_unfit()) {
    heard_node_at_ = Clock::now();
    cut_off_timeout_ = {};
  }
  const bool has_standby = std::ranges::any_of(view.live, [&](const auto& entry) {
    return entry.first != lease_->id() && entry.second.on_log();
  });
  const Duration timeout = std::max(cut_off_timeout_, min_cut_off_timeout);
  if (!has_standby || Clock::now() < heard_node_at_ + timeout) return false;
  log::warn("too few nodes are heard, or the disk is full or sick, so a standby may do better");
  cut_off_timeout_ = std::min(2 * timeout, max_cut_off_timeout);
  next_campaign_ = Clock::now() + min_cut_off_timeout;
  return true;
}

}  // namespace mendcast::controller
