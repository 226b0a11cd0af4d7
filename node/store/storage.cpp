#include "node/store/storage.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/exceptions.h"
#include "common/base/text.h"

namespace mendcast::node {
namespace {

std::optional<pb::SlotGeneration> parse_folder_name(std::string_view name) {
  std::vector<uint32_t> numbers;
  for (const std::string& part : split(name, '-')) {
    const auto number = parse_number(part);
    if (!number) return std::nullopt;
    numbers.push_back(*number);
  }
  if (numbers.size() != 3) return std::nullopt;
  return make_slot_generation(numbers[0], numbers[1], numbers[2]);
}

}  // namespace

Result<std::unique_ptr<Storage>> Storage::open(const std::string& directory) {
  TRY(make_directories(directory + "/shards"));
  LedgerReplica ledger = TRY(LedgerReplica::open(directory));
  auto small = TRY(
      SmallShards::open(directory + "/shards.db", kv::Reserve(directory + "/ledger.db-reserve")));
  auto storage = std::make_unique<Storage>(directory, std::move(ledger), std::move(small));
  TRY(storage->pending_shards_.recover());
  return storage;
}

Result<> Storage::publish(const pb::SlotGeneration& slot_generation,
                          const PendingShardBatch& batch) {
  if (batch.pending_shards().empty()) return {};
  TRY(batch.sync());
  Publication publication{slot_generation, batch};
  publications_.run(publication, [this](const std::vector<Publication*>& publications) {
    // An exception must not escape, because other threads are waiting for this commit.
    const Result<> ended = catch_exceptions([&] {
      commit_publications(publications);
      return Result<>();
    });
    if (ended) return;
    for (Publication* failed : publications) failed->outcome = ended;
  });
  return publication.outcome;
}

void Storage::commit_publications(const std::vector<Publication*>& publications) {
  const auto has_file = [](const auto& pending_shard) { return pending_shard->small() == nullptr; };
  std::unique_lock lock(mutex_);
  std::vector<const SmallShard*> small;
  for (Publication* publication : publications) publication->outcome = install(*publication, small);
  const Result<> added = small_->add(small);
  lock.unlock();
  std::map<std::string, Result<>> synced;  // Keyed by directory.
  for (Publication* publication : publications) {
    if (publication->outcome && !std::ranges::all_of(publication->batch.pending_shards(), has_file))
      publication->outcome = added;
    if (!publication->outcome ||
        std::ranges::none_of(publication->batch.pending_shards(), has_file))
      continue;
    const std::string path = folder(publication->slot_generation);
    if (!synced.contains(path)) synced[path] = sync_directory(path);
    publication->outcome = synced[path];
  }
}

// Renames shard files into place, and appends the in-memory shards to `small`. Before format 3,
// small shards were files too. Such a file is replaced by another file, so that a shard is never
// both a file and a database record.
Result<> Storage::install(const Publication& publication, std::vector<const SmallShard*>& small) {
  const pb::SlotGeneration& slot_generation = publication.slot_generation;
  TRY(make_directories(folder(slot_generation)));
  for (const auto& pending_shard : publication.batch.pending_shards()) {
    if (TRY(track_corruption(ledger_.is_deleted(slot_generation.group(), pending_shard->write()))))
      continue;
    const std::string path = path_of(slot_generation, pending_shard->write());
    if (pending_shard->small() != nullptr && exists(path)) TRY(pending_shard->move_to_file());
    if (pending_shard->small() != nullptr) {
      small.push_back(pending_shard->small());
    } else {
      TRY(pending_shard->rename_to(path));
    }
  }
  return {};
}

Result<ShardReader> Storage::read(const pb::SlotGeneration& slot_generation,
                                  const Id& write) const {
  Error problem = fail(ErrorKind::not_found, "it has no shard of this object");
  for (const pb::SlotGeneration& candidate : slot_generation.generation() == 0
                                                 ? TRY(slot_generations(slot_generation.group()))
                                                 : std::vector{slot_generation}) {
    Result<ShardReader> reader = read_slot_generation(candidate, write);
    if (reader) return reader;
    if (reader.error().kind != ErrorKind::not_found) problem = reader.error();
  }
  return problem;
}

Result<ShardReader> Storage::read_slot_generation(const pb::SlotGeneration& slot_generation,
                                                  const Id& write) const {
  Result<ShardReader> file =
      ShardReader::open(path_of(slot_generation, write), slot_generation, write);
  if (file || file.error().kind != ErrorKind::not_found) return file;
  SmallShard small = TRY(small_->find(slot_generation, write));
  return ShardReader::of(std::move(small.rows), std::move(small.descriptor));
}

Result<ShardReader> Storage::read_as(const pb::ShardDescriptor& descriptor) const {
  Result<ShardReader> file = read_file_as(descriptor);
  if (file) return file;
  return ShardReader::of(TRY(small_->rows_of(descriptor.slot_generation(), descriptor.write())),
                         descriptor);
}

Result<ShardReader> Storage::read_file_as(const pb::ShardDescriptor& descriptor) const {
  Result<ShardReader> pending_shard =
      ShardReader::open_as(pending_shards_.path_for(descriptor.write()), descriptor);
  if (pending_shard) return pending_shard;
  return ShardReader::open_as(path_of(descriptor.slot_generation(), descriptor.write()),
                              descriptor);
}

// Visits the shards in no particular order.
Result<> Storage::for_each_shard(const pb::SlotGeneration& slot_generation,
                                 const Inventory::Visit& visit) {
  if (exists(folder(slot_generation))) {
    TRY(list_directory(folder(slot_generation), [&](std::string_view name) {
      const std::optional<Id> write = from_hex(name);
      if (write && write->size() == id_bytes) visit(*write);
    }));
  }
  return small_->for_each(slot_generation, visit);
}

Result<pb::InventoryPage> Storage::inventory(const pb::Inventory& request) {
  if (request.slot_generation().generation() > 0)
    return inventory_.page(
        slot_generation_name(request.slot_generation()), request.after(),
        std::bind_front(&Storage::for_each_shard, this, request.slot_generation()));
  pb::InventoryPage page;
  for (const pb::SlotGeneration& slot_generation :
       TRY(slot_generations(request.slot_generation().group()))) {
    pb::InventoryPage::Summary& summary = *page.add_slot_generations();
    *summary.mutable_slot_generation() = slot_generation;
    TRY(for_each_shard(slot_generation,
                       [&](const Id& write) { xor_into(*summary.mutable_digest(), write); }));
  }
  return page;
}

Result<pb::ReplicaState> Storage::replica_state() const {
  pb::ReplicaState state = TRY(ledger_.replica_state());
  // A slot generation's directory is created for its first shard and outlives its shards, so any
  // entry means that the node is not blank.
  best_effort(
      list_directory(directory_ + "/shards", [&](std::string_view) { state.set_blank(false); }));
  return state;
}

Result<> Storage::promise(const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  return promise_locked(epoch);
}

Result<> Storage::promise_locked(const pb::Epoch& epoch) {
  return track_corruption(
      ledger_.promise(epoch, [&]() -> Result<bool> { return TRY(replica_state()).blank(); }));
}

Result<pb::LedgerPage> Storage::read_ledger(const pb::ReadLedger& request, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  TRY(promise_locked(epoch));
  return track_corruption(ledger_.read(request));
}

Result<> Storage::drop(const pb::ShardList& shards, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  TRY(promise_locked(epoch));
  return remove(shards);
}

// Shards may remain, because a node that was down during the drain has missed their tombstones.
Result<> Storage::erase_group(const pb::Cursor& retirement, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  TRY(promise_locked(epoch));
  for (const pb::SlotGeneration& slot_generation : TRY(slot_generations(retirement.group()))) {
    pb::ShardList remaining;
    *remaining.mutable_slot_generation() = slot_generation;
    TRY(for_each_shard(slot_generation, [&](const Id& write) { remaining.add_writes(write); }));
    TRY(remove(remaining));
    // Fails, harmlessly, if the directory has files that are not shards.
    rmdir(folder(slot_generation).c_str());
  }
  return track_corruption(ledger_.erase_group_page(retirement));
}

Result<> Storage::replicate(const pb::LedgerUpdate& update, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  // Recording the promise may fail on a full disk, so it is retried after the deletions.
  const Result<> promised = promise_locked(epoch);
  if (!promised && promised.error().kind == ErrorKind::conflict) return promised.error();
  TRY(track_corruption(ledger_.check(update)));
  pb::ShardList deleted;
  for (const pb::LedgerEntry& entry : update.entries()) {
    pending_shards_.discard(entry.write().id());
    if (!entry.write().deleted()) continue;
    deleted.add_writes(entry.write().id());
    pending_shards_.partial_shards().discard(entry.write().id());
  }
  // Delete the shards before recording the update. That frees space on a full disk, and it is safe
  // because the controller sends the update again after a crash.
  for (const pb::SlotGeneration& slot_generation :
       deleted.writes().empty() ? std::vector<pb::SlotGeneration>()
                                : TRY(slot_generations(update.cursor().group()))) {
    *deleted.mutable_slot_generation() = slot_generation;
    TRY(remove(deleted));
  }
  if (!promised) TRY(promise_locked(epoch));
  return track_corruption(ledger_.apply(update));
}

Result<> Storage::check_folders() const {
  for (const char* name : {"/shards", "/drafts"}) {
    if (access((directory_ + name).c_str(), W_OK) == 0) continue;
    return fail(ErrorKind::io,
                "its disk is not writable ({}); fix or replace it, and restart the node",
                os_error("write in", directory_ + name).message);
  }
  return small_->check_files();
}

Result<> Storage::check_not_corrupt() const {
  if (!is_corrupt_) return {};
  return fail(ErrorKind::corrupt, "{}/ledger.db is corrupt; restart the node to get a new copy",
              directory_);
}

std::string Storage::folder(const pb::SlotGeneration& slot_generation) const {
  return fmt::format("{}/shards/{}/", directory_, slot_generation_name(slot_generation));
}

std::string Storage::path_of(const pb::SlotGeneration& slot_generation, const Id& write) const {
  return folder(slot_generation) + to_hex(write);
}

// Returns the slot generations of `group` that have a directory here, newest first.
Result<std::vector<pb::SlotGeneration>> Storage::slot_generations(uint32_t group) const {
  std::vector<pb::SlotGeneration> found;
  TRY(list_directory(directory_ + "/shards", [&](std::string_view name) {
    const std::optional<pb::SlotGeneration> slot_generation = parse_folder_name(name);
    if (slot_generation && slot_generation->group() == group) found.push_back(*slot_generation);
  }));
  std::ranges::sort(found, std::greater(), &pb::SlotGeneration::generation);
  return found;
}

// Files are deleted first, to free space for the database's log. The directory is synced even if no
// file was found, because an earlier attempt may have deleted them without syncing.
Result<> Storage::remove(const pb::ShardList& shards) const {
  if (exists(folder(shards.slot_generation()))) {
    for (const Id& write : shards.writes()) {
      const std::string path = path_of(shards.slot_generation(), write);
      if (unlink(path.c_str()) != 0 && errno != ENOENT) return os_error("delete", path);
    }
    TRY(sync_directory(folder(shards.slot_generation())));
  }
  return small_->remove(shards);
}

}  // namespace mendcast::node
