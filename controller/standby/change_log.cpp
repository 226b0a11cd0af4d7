#include "controller/standby/change_log.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/io/wait.h"
#include "controller/standby/election.h"

namespace mendcast::controller {
namespace {

using Kind = etcd::Operation::Kind;

// Roughly the space that etcd uses for an entry and a head record, besides the payload.
constexpr uint64_t entry_overhead_bytes = 512;
// A page holds the entries that begin within this many bytes of log, so with the first part of its
// last entry it is at most twice as large.
constexpr uint64_t log_page_bytes = limits::log_part_bytes;
// How long the last page before the head may stall. It is shorter than for a standby that is far
// behind, which may be on a lossy link, because an election may be waiting for this one.
constexpr Duration last_page_timeout = 10s;
constexpr char more_parts = '+';
constexpr char last_part = '.';

// Returns the etcd key of one part of a log entry. An entry is a sealed (encrypted and
// authenticated) ChangeSet, split into parts that fit etcd's size limit. A part's value is the byte
// `more_parts` or `last_part`, followed by its piece of the entry. Offsets count bytes, so they
// also measure how much space the log takes.
std::string part_key(uint64_t offset, size_t part) {
  return fmt::format("log/{:016x}/{:06x}", offset, part);
}

bool is_first_part(const std::string& key) { return key.ends_with("/000000"); }

std::string log_fingerprint(const std::string& key) {
  return sha256("mendcast log " + key).substr(0, id_bytes);
}

// Returns the associated data that ties a sealed entry to its log and offset.
std::string seal_context(const pb::Position& position) {
  return position.log() + kv::encode_key_number(position.offset());
}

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
  head.set_key_fingerprint(log_fingerprint(key.first()));
  *head.mutable_position() = position;
  if (cluster.sequence() > 0 && !cluster.recovering()) head.set_cluster(cluster.id());
  head.set_sequence(cluster.recovering() ? UINT64_MAX : cluster.sequence());
  return head;
}

bool has_key_of(const pb::LogHead& head, const ClusterKey& key) {
  return std::ranges::count(key.keys(), head.key_fingerprint(), log_fingerprint) > 0;
}

etcd::Operation trim_log(uint64_t offset) {
  return {Kind::erase, part_key(0, 0), part_key(offset, 0)};
}

Result<LogFollower::Progress> LogFollower::advance(etcd::Client& client, kv::Store& store,
                                                   const pb::LogHead& head, Time deadline) {
  const pb::Position& end = head.position();
  const pb::Position stored = TRY(load_position(store));
  if (stored.log() != end.log()) return Progress::off_log;
  if (stored.mark() != position_.mark()) restart_at(stored);
  while (position_.offset() < end.offset()) {
    const std::vector<etcd::Pair> page = TRY(read_page(client, end.offset()));
    kv::Changes changes;
    Result<bool> continues = !page.empty();
    for (const etcd::Pair& part : page) {
      if (continues && *continues) continues = add_part(part, changes);
    }
    if (!continues || !*continues) {
      restart_at({});
      TRY(continues);
      return Progress::off_log;
    }
    if (!changes.empty()) TRY(store.commit(with_position(std::move(changes), position_)));
    if (position_.offset() < end.offset() && Clock::now() >= deadline) return Progress::behind;
  }
  return position_.mark() == end.mark() ? Progress::caught_up : Progress::off_log;
}

void LogFollower::restart_at(const pb::Position& position) {
  position_ = position;
  sealed_ = std::string();
  parts_ = 0;
}

// Reads the next parts of a log that ends at the offset `end`. etcd limits a range only by its
// number of keys, but the keys are offsets, and every part except an entry's first is read alone.
Result<std::vector<etcd::Pair>> LogFollower::read_page(etcd::Client& client, uint64_t end) const {
  const uint64_t page_end = position_.offset() + log_page_bytes;
  etcd::Operation range{.kind = Kind::get,
                        .key = part_key(position_.offset(), parts_),
                        .end = part_key(std::min(end, page_end), 0),
                        .limit = 1};
  const Duration timeout = end <= page_end ? last_page_timeout : limits::call_timeout;
  if (parts_ == 0) {
    etcd::Operation listing = range;
    listing.limit = limits::page_entries;
    listing.keys_only = true;
    const std::vector<etcd::Pair> keys = TRY(client.get(listing, timeout));
    const auto later_part = std::ranges::find_if_not(keys, is_first_part, &etcd::Pair::key);
    range.limit = std::max<size_t>(later_part - keys.begin(), 1);
  }
  return client.get(range, timeout);
}

// Consumes the next part, and adds the entry to `changes` if that completes it. Returns false if
// the part does not continue the log.
Result<bool> LogFollower::add_part(const etcd::Pair& part, kv::Changes& changes) {
  const std::string expected = part_key(position_.offset(), parts_);
  // Skip parts left by an unfinished, longer entry at the same offset.
  if (part.key < expected) return true;
  if (part.key != expected || part.value.empty()) return false;
  sealed_.append(part.value, 1);
  ++parts_;
  if (part.value[0] == more_parts) return true;

  // If the entry's key has since been removed, the catalog has to come from a snapshot.
  const std::optional<std::string> plain = key_.unseal(seal_context(position_), sealed_);
  if (!plain) return false;
  const auto set = TRY(parse<pb::ChangeSet>(*plain));
  if (set.previous() != position_.mark()) return false;
  add_changes(set, changes);
  pb::Position next = position_;
  next.set_offset(position_.offset() + sealed_.size() + entry_overhead_bytes);
  next.set_mark(set.mark());
  restart_at(next);
  return true;
}

Result<> LoggedStore::commit(const kv::Changes& changes) {
  const std::lock_guard lock(mutex_);
  TRY(resume());
  return replicate(changes);
}

void LoggedStore::maintain() {
  const std::string key = key_.first();
  if (why_read_only().empty() && key == announced_key_) return;
  const std::lock_guard lock(mutex_);
  if (!resume()) return;
  // The head must name the new key before the standbys may drop the old one.
  if (head_.key_fingerprint() == log_fingerprint(key) ||
      replicate(with_position({}, head_.position())))
    announced_key_ = key;
}

// After etcd was full, appends an entry that changes nothing. That moves the head in a single step,
// so that no delayed part of the refused entry can overwrite a part of the next one.
Result<> LoggedStore::resume() {
  if (why_read_only().empty()) return {};
  TRY(replicate(with_position({}, head_.position())));
  why_read_only_.set("");
  log::info("etcd accepts changes again");
  return {};
}

Result<> LoggedStore::replicate(const kv::Changes& changes) {
  Result<> outcome = append(changes);
  if (!outcome && outcome.error().kind == ErrorKind::no_space) {
    if (why_read_only().empty()) log::error("serving only reads, as {}", outcome.error().message);
    why_read_only_.set(outcome.error().message);
    return outcome;
  }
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
  const std::string sealed = key_.seal(seal_context(at), set.SerializeAsString());

  pb::LogHead next = head_;
  if (const auto cluster = changes.find(keys::cluster); cluster != changes.end())
    next = head_for(at, TRY(parse<pb::ClusterRecord>(cluster->second.value_or(""))), key_);
  next.mutable_position()->set_offset(at.offset() + sealed.size() + entry_overhead_bytes);
  next.mutable_position()->set_mark(set.mark());
  next.set_key_fingerprint(log_fingerprint(key_.first()));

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
       lease_.is_held() && Clock::now() < deadline; io::pause_for({}, 50ms)) {
    const Result<etcd::Outcome> outcome =
        client_.transact({is_leader_, head_unchanged}, operations, {{Kind::get, etcd_keys::head}});
    if (outcome && outcome->succeeded) return {};
    // etcd can apply a transaction and still answer that it is full, so the head decides.
    const bool is_full = !outcome && outcome.error().kind == ErrorKind::no_space;
    using Pairs = Result<std::vector<etcd::Pair>>;
    const Pairs head = outcome   ? Pairs(outcome->results[0])
                       : is_full ? client_.get({Kind::get, etcd_keys::head})
                                 : Pairs(outcome.error());
    if (!head) {
      problem = head.error();
      continue;
    }
    const std::string found = head->empty() ? "" : head->front().value;
    if (found == next.SerializeAsString()) return {};
    if (is_full && found == head_unchanged.value) return outcome.error();
    return fail(ErrorKind::unavailable, "another controller has taken over in etcd");
  }
  return problem;
}

}  // namespace mendcast::controller
