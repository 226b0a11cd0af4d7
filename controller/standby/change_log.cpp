#include "controller/standby/change_log.h"

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/signals.h"
#include "controller/standby/election.h"

namespace mendcast::controller {
namespace {

using Kind = etcd::Operation::Kind;

// Roughly the space that etcd uses for an entry and a head record, besides the payload.
constexpr uint64_t entry_overhead_bytes = 512;
constexpr size_t parts_per_read = 64;
constexpr char more_parts = '+';
constexpr char last_part = '.';

// Returns the etcd key of one part of a log entry. An entry is a sealed (encrypted and
// authenticated) ChangeSet, split into parts that fit etcd's size limit. A part's value is the byte
// `more_parts` or `last_part`, followed by its piece of the entry. Offsets count bytes, so they
// also measure how much space the log takes.
std::string part_key(uint64_t offset, size_t part) {
  return fmt::format("log/{:016x}/{:06x}", offset, part);
}

// Returns the associated data that ties a sealed entry to its log and offset.
std::string seal_context(const pb::Position& position) {
  return position.log() + kv::encode_key_number(position.offset());
}

// Reassembles the log entries after `position` from their parts, and accumulates their changes.
struct LogReader {
  const ClusterKey& key;
  pb::Position position;
  std::string sealed;
  size_t parts = 0;
  kv::Changes changes;

  std::string next_key() const { return part_key(position.offset(), parts); }

  // Consumes the next part. Returns false if it does not continue the log from `position`.
  Result<bool> add_part(const etcd::Pair& part) {
    // Skip parts left by an earlier leader that never finished a longer entry at the same offset.
    if (part.key < next_key()) return true;
    if (part.key != next_key() || part.value.empty()) return false;
    sealed.append(part.value, 1);
    ++parts;
    if (part.value[0] == more_parts) return true;

    const std::optional<std::string> plain = unseal(key.secret, seal_context(position), sealed);
    if (!plain)
      return fail(ErrorKind::denied,
                  "the log in etcd is damaged, or sealed under another cluster key");
    const auto set = TRY(parse<pb::ChangeSet>(*plain));
    if (set.previous() != position.mark()) return false;
    add_changes(set, changes);
    position.set_offset(position.offset() + sealed.size() + entry_overhead_bytes);
    position.set_mark(set.mark());
    sealed.clear();
    parts = 0;
    return true;
  }
};

}  // namespace

pb::ChangeSet to_change_set(const kv::Changes& changes) {
  pb::ChangeSet set;
  for (const auto& [key, value] : changes) {
    pb::ChangeSet::Change& change = *set.add_changes();
    change.set_key(key);
    change.set_value(value.value_or(""));
    change.set_erased(!value);
  }
  return set;
}

void add_changes(const pb::ChangeSet& set, kv::Changes& changes) {
  for (const pb::ChangeSet::Change& change : set.changes())
    changes[change.key()] = change.erased() ? std::nullopt : std::optional(change.value());
}

pb::LogHead head_for(const pb::Position& position, const pb::ClusterRecord& cluster,
                     const ClusterKey& key) {
  pb::LogHead head;
  head.set_key_fingerprint(sha256("mendcast log " + key.secret).substr(0, id_bytes));
  *head.mutable_position() = position;
  if (cluster.sequence() > 0 && !cluster.recovering()) head.set_cluster(cluster.id());
  head.set_sequence(cluster.recovering() ? UINT64_MAX : cluster.sequence());
  return head;
}

etcd::Operation trim_log(uint64_t offset) {
  return {Kind::erase, part_key(0, 0), part_key(offset, 0)};
}

Result<bool> catch_up(etcd::Client& client, const ClusterKey& key, kv::Store& store,
                      const pb::LogHead& head) {
  const pb::Position& end = head.position();
  LogReader reader{key, TRY(load_position(store))};
  if (reader.position.log() != end.log()) return false;
  while (reader.position.offset() < end.offset()) {
    const etcd::Operation read{.kind = Kind::get,
                               .key = reader.next_key(),
                               .end = part_key(end.offset(), 0),
                               .limit = parts_per_read};
    const etcd::Outcome found = TRY(client.transact({}, {read}, {}, 10s));
    if (found.results[0].empty()) return false;
    for (const etcd::Pair& part : found.results[0]) {
      if (!TRY(reader.add_part(part))) return false;
    }
    if (!reader.changes.empty())
      TRY(store.commit(with_position(std::exchange(reader.changes, {}), reader.position)));
  }
  return reader.position.mark() == end.mark();
}

Result<> LoggedStore::commit(const kv::Changes& changes) {
  Result<> outcome = append(changes);
  if (outcome)
    outcome = lease_.with_disk_watchdog(
        [&] { return ForwardingStore::commit(with_position(changes, head_.position())); });
  if (!outcome && !lease_.ended().stop_requested()) log::error("{}", outcome.error().message);
  if (!outcome) lease_.give_up();
  return outcome;
}

Result<> LoggedStore::append(const kv::Changes& changes) {
  const pb::Position at = head_.position();
  pb::ChangeSet set = to_change_set(changes);
  set.set_previous(at.mark());
  set.set_mark(random_id());
  const std::string sealed = seal(key_.secret, seal_context(at), set.SerializeAsString());

  pb::LogHead next = head_;
  if (const auto cluster = changes.find(keys::cluster); cluster != changes.end())
    next = head_for(at, TRY(parse<pb::ClusterRecord>(cluster->second.value_or(""))), key_);
  next.mutable_position()->set_offset(at.offset() + sealed.size() + entry_overhead_bytes);
  next.mutable_position()->set_mark(set.mark());

  // The entry is committed when the head moves, which happens atomically with the last part.
  const size_t parts = divide_up(sealed.size(), limits::log_part_bytes);
  for (size_t part = 0; part < parts; ++part) {
    const bool is_last = part + 1 == parts;
    std::vector<etcd::Operation> puts = {
        {.kind = Kind::put,
         .key = part_key(at.offset(), part),
         .value = (is_last ? last_part : more_parts) +
                  sealed.substr(part * limits::log_part_bytes, limits::log_part_bytes)}};
    if (is_last)
      puts.push_back(
          {.kind = Kind::put, .key = etcd_keys::head, .value = next.SerializeAsString()});
    TRY(transact_with_retries(puts, next));
  }
  head_ = next;
  return {};
}

// Runs `operations` in etcd, provided that this controller still leads and the head is unchanged.
// An attempt with an unknown outcome is retried. An entry cannot be appended twice, because the
// append moves the head; a retry that finds the head at `next` knows that it has succeeded.
Result<> LoggedStore::transact_with_retries(const std::vector<etcd::Operation>& operations,
                                            const pb::LogHead& next) {
  const etcd::Condition head_unchanged{.key = etcd_keys::head, .value = head_.SerializeAsString()};
  Error problem = fail(ErrorKind::unavailable, "this controller no longer leads");
  for (const Time deadline = Clock::now() + limits::etcd_lease_time;
       lease_.is_held() && Clock::now() < deadline; pause_for({}, 50ms)) {
    const Result<etcd::Outcome> outcome =
        client_.transact({is_leader_, head_unchanged}, operations, {{Kind::get, etcd_keys::head}});
    if (!outcome) {
      problem = outcome.error();
      continue;
    }
    if (outcome->succeeded) return {};
    const std::vector<etcd::Pair>& head = outcome->results[0];
    if (!head.empty() && head[0].value == next.SerializeAsString()) return {};
    return fail(ErrorKind::unavailable, "another controller has taken over in etcd");
  }
  return problem;
}

}  // namespace mendcast::controller
