#include "controller/members/ledger_replicator.h"

#include "common/base/log.h"
#include "common/base/signals.h"

namespace mendcast::controller {
namespace {

constexpr Duration retry_time = 250ms;

}  // namespace

// One session's connection, and what has gone over it.
struct LedgerReplicator::Stream {
  std::map<uint32_t, uint64_t> sequences;
  std::map<uint32_t, uint64_t> purged;
  std::unique_ptr<Connection> connection;
  uint64_t counted_bytes = 0;
};

void LedgerReplicator::trust(uint32_t group) {
  const std::lock_guard lock(mutex_);
  trusted_.insert(group);
}

bool LedgerReplicator::trusts(uint32_t group) const {
  const std::lock_guard lock(mutex_);
  return !distrusting_ && trusted_.contains(group);
}

void LedgerReplicator::distrust_all() {
  const std::lock_guard lock(mutex_);
  distrusting_ = true;
}

void LedgerReplicator::replicate(const Id& node, const std::map<uint32_t, uint64_t>& cursors,
                                 std::stop_token stop) {
  {
    const std::lock_guard lock(mutex_);
    progress_[node].sequences = cursors;
    advanced_.notify_all();
  }
  Stream stream{cursors};
  for (bool complained = false; !stop.stop_requested();) {
    const Snapshot state = catalog_.state();
    const Result<bool> fed = feed_once(node, *state, stream, stop);
    if (fed) {
      complained = false;
      if (!*fed) catalog_.wait_for_change(state, stop, retry_time);
      continue;
    }
    if (!std::exchange(complained, true) && !stop.stop_requested()) {
      log::warn("cannot update the ledger of {}: {}", state->node(node).name(),
                fed.error().message);
    }
    stream.connection.reset();
    pause_for(stop, retry_time);
    if (fed.error().kind == ErrorKind::conflict) return;
  }
}

Result<bool> LedgerReplicator::feed_once(const Id& node, const State& state, Stream& stream,
                                         std::stop_token stop) {
  bool fed = false;
  for (const auto& [id, group] : state.groups) {
    const bool behind = stream.sequences[id] < group.record.sequence() ||
                        stream.purged[id] < group.record.purged_through();
    if (!behind || !group.is_followed_by(node) || !trusts(id)) continue;
    pb::NodeRequest request;
    request.set_node(node);
    *request.mutable_feed() = TRY(next_page(state, group, stream.sequences[id]));
    if (!stream.connection || stream.connection->stream().readable()) {
      stream.connection = TRY(Connection::open(state.node(node).address(), key_, stop));
      stream.counted_bytes = 0;
    }
    const auto guard = stream.connection->interrupt_on(stop);
    TRY(stream.connection->call<pb::Empty>(request));
    stream.sequences[id] = request.feed().cursor().sequence();
    stream.purged[id] = request.feed().cursor().purged_through();
    fed = true;

    const uint64_t bytes = stream.connection->stream().wire_bytes();
    const std::lock_guard lock(mutex_);
    if (stop.stop_requested()) break;  // a new session may have said otherwise
    progress_[node].sequences[id] = stream.sequences[id];
    progress_[node].wire_bytes += bytes - std::exchange(stream.counted_bytes, bytes);
    advanced_.notify_all();
  }
  return fed;
}

Result<pb::Feed> LedgerReplicator::next_page(const State& state, const Group& group,
                                             uint64_t after) const {
  pb::Feed feed;
  feed.set_cluster(state.cluster.id());
  feed.set_after(after);

  const std::string prefix = keys::sequences(group.id);
  const std::vector<kv::Entry> page =
      TRY(catalog_.store().scan(prefix, prefix + kv::number_key(after), limits::page_entries));
  uint64_t reached = after;
  for (const kv::Entry& index : page) {
    reached = kv::key_number(index.key);
    auto entry = TRY(load<pb::LedgerEntry>(catalog_.store(), index.value));
    // One that has been replaced since the scan comes at its new place.
    if (entry && entry->sequence() == reached) *feed.add_entries() = *std::move(entry);
  }
  if (page.size() < limits::page_entries) reached = std::max(reached, group.record.sequence());

  pb::Cursor& cursor = *feed.mutable_cursor();
  cursor.set_group(group.id);
  cursor.set_purged_through(group.record.purged_through());
  cursor.set_sequence(reached);
  cursor.set_term(state.cluster.term());
  cursor.set_epoch(state.cluster.epoch());
  return feed;
}

int LedgerReplicator::count(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes) const {
  const std::lock_guard lock(mutex_);
  return count_locked(group, sequence, nodes);
}

int LedgerReplicator::count_locked(uint32_t group, uint64_t sequence,
                                   const std::vector<Id>& nodes) const {
  int reached = 0;
  for (const Id& node : nodes) {
    const auto known = progress_.find(node);
    if (known == progress_.end()) continue;
    const auto cursor = known->second.sequences.find(group);
    if (cursor != known->second.sequences.end() && cursor->second >= sequence) ++reached;
  }
  return reached;
}

bool LedgerReplicator::await(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes,
                             int needed, Duration timeout, std::stop_token stop) const {
  std::unique_lock lock(mutex_);
  return advanced_.wait_for(lock, std::move(stop), timeout,
                            [&] { return count_locked(group, sequence, nodes) >= needed; });
}

uint64_t LedgerReplicator::wire_bytes(const Id& node) const {
  const std::lock_guard lock(mutex_);
  const auto known = progress_.find(node);
  return known == progress_.end() ? 0 : known->second.wire_bytes;
}

}  // namespace mendcast::controller
