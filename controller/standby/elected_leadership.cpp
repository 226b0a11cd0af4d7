#include "controller/standby/elected_leadership.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/model/states.h"

namespace mendcast::controller {
namespace {

constexpr uint64_t trim_step_bytes = MiB;
constexpr int64_t revisions_per_compaction = 10000;

etcd::Operation get_all(const std::string& prefix) {
  return {etcd::Operation::Kind::get, prefix, prefix + '\xff'};
}

}  // namespace

Result<EtcdView> read_view(etcd::Client& client) {
  const auto get = etcd::Operation::Kind::get;
  const etcd::Outcome found = TRY(client.transact({}, {{get, etcd_keys::leader},
                                                       {get, etcd_keys::head},
                                                       get_all(etcd_keys::live),
                                                       get_all(etcd_keys::members)}));
  EtcdView view{found.revision};
  for (const etcd::Pair& leader : found.results[0]) {
    view.leader = leader.value;
    view.leader_created = leader.created;
    view.leader_lease = leader.lease;
  }
  for (const etcd::Pair& head : found.results[1]) view.head = TRY(parse<pb::LogHead>(head.value));
  for (const etcd::Pair& live : found.results[2]) {
    const auto lease =
        static_cast<int64_t>(parse_number(live.key.substr(etcd_keys::live.size())).value_or(0));
    view.live[lease] = TRY(parse<pb::Presence>(live.value));
  }
  for (const etcd::Pair& member : found.results[3])
    view.members.push_back(member.key.substr(etcd_keys::members.size()));
  return view;
}

Result<> ElectedLeadership::forget_controller(const std::string& address) {
  const std::vector<pb::Status::Controller> known = controllers();
  const auto found = std::ranges::find(known, address, &pb::Status::Controller::address);
  if (found == known.end() || role_of(*found) != ControllerRole::down)
    return fail(ErrorKind::conflict, "the controller at {} is up; stop it first", address);
  etcd::Client client(settings_);
  for (size_t tries = 1;; ++tries) {
    const auto erased =
        client.transact({}, {{etcd::Operation::Kind::erase, etcd_keys::members + address}});
    if (erased) break;
    if (tries == settings_.urls.size()) return erased.error();
  }
  controllers_.with([&](auto& all) {
    std::erase_if(all, [&](const pb::Status::Controller& controller) {
      return controller.address() == address;
    });
  });
  return {};
}

void ElectedLeadership::maintain(etcd::Client& client, const EtcdView& view) {
  controllers_.set(controllers_in(view));
  const uint64_t keep_from = trim_offset(view, lease_.id());
  if (keep_from >= trimmed_offset_ + trim_step_bytes &&
      client.transact({is_leader_}, {trim_log(keep_from)}))
    trimmed_offset_ = keep_from;

  // Compact only up to the revision that was marked last time, so that other users of this etcd
  // keep some recent history. The compaction fails harmlessly if one of them has already compacted
  // further.
  const uint64_t end = view.head ? view.head->position().offset() : 0;
  if (marked_revision_ > 0 && view.revision < marked_revision_ + revisions_per_compaction &&
      end < marked_offset_ + limits::min_log_bytes)
    return;
  const Result<> compacted = marked_revision_ > 0 ? client.compact(marked_revision_) : Result<>();
  if (!compacted && compacted.error().kind == ErrorKind::denied) {
    log::warn(
        "etcd does not let this controller compact its history, so it may fill up; give the user "
        "etcd's root role, or start etcd with --auto-compaction-retention");
  }
  marked_revision_ = view.revision;
  marked_offset_ = end;
}

}  // namespace mendcast::controller
