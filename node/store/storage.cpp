#include "node/store/storage.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::node {
namespace {

std::optional<pb::Seat> parse_folder_name(std::string_view name) {
  std::vector<uint32_t> numbers;
  for (const std::string& part : split(name, '-')) {
    const auto number = parse_number(part);
    if (!number) return std::nullopt;
    numbers.push_back(*number);
  }
  if (numbers.size() != 3) return std::nullopt;
  return make_seat(numbers[0], numbers[1], numbers[2]);
}

}  // namespace

Result<std::unique_ptr<Storage>> Storage::open(const std::string& directory) {
  TRY(make_directories(directory + "/shards"));
  LedgerCopy ledger = TRY(LedgerCopy::open(directory));
  auto small = TRY(
      SmallShards::open(directory + "/shards.db", kv::Reserve(directory + "/ledger.db-reserve")));
  auto storage = std::make_unique<Storage>(directory, std::move(ledger), std::move(small));
  TRY(storage->drafts_.sort_out());
  return storage;
}

Result<> Storage::publish(const pb::Seat& seat, const DraftBatch& batch) {
  if (batch.drafts().empty()) return {};
  TRY(batch.sync());
  Publication own{seat, batch};
  publications_.run(own, std::bind_front(&Storage::publish_together, this));
  return own.outcome;
}

void Storage::publish_together(const std::vector<Publication*>& publications) {
  const auto has_file = [](const auto& draft) { return draft->small() == nullptr; };
  std::unique_lock lock(mutex_);
  std::vector<const SmallShard*> small;
  for (Publication* one : publications) one->outcome = place(*one, small);
  const Result<> added = small_->add(small);
  lock.unlock();
  std::map<std::string, Result<>> synced;  // by folder
  for (Publication* one : publications) {
    if (one->outcome && !std::ranges::all_of(one->batch.drafts(), has_file)) one->outcome = added;
    if (!one->outcome || std::ranges::none_of(one->batch.drafts(), has_file)) continue;
    const std::string path = folder(one->seat);
    if (!synced.contains(path)) synced[path] = sync_directory(path);
    one->outcome = synced[path];
  }
}

// Renames the files, and adds the rest to `small`. A small shard that has a file, from before
// format 3, is replaced by a file, so that no shard is ever in both places.
Result<> Storage::place(const Publication& publication, std::vector<const SmallShard*>& small) {
  const pb::Seat& seat = publication.seat;
  TRY(make_directories(folder(seat)));
  for (const auto& draft : publication.batch.drafts()) {
    if (TRY(noting_rot(ledger_.is_deleted(seat.group(), draft->write())))) continue;
    const std::string path = path_of(seat, draft->write());
    if (draft->small() != nullptr && exists(path)) TRY(draft->move_to_file());
    if (draft->small() != nullptr) {
      small.push_back(draft->small());
    } else {
      TRY(draft->rename_to(path));
    }
  }
  return {};
}

Result<ShardReader> Storage::read(const pb::Seat& seat, const Id& write) const {
  Error problem = fail(ErrorKind::not_found, "it has no shard of this object");
  for (const pb::Seat& held :
       seat.generation() == 0 ? TRY(seats(seat.group())) : std::vector{seat}) {
    Result<ShardReader> reader = read_seat(held, write);
    if (reader) return reader;
    if (reader.error().kind != ErrorKind::not_found) problem = reader.error();
  }
  return problem;
}

Result<ShardReader> Storage::read_seat(const pb::Seat& seat, const Id& write) const {
  Result<ShardReader> file = ShardReader::open(path_of(seat, write), seat, write);
  if (file || file.error().kind != ErrorKind::not_found) return file;
  SmallShard small = TRY(small_->find(seat, write));
  return ShardReader::of(std::move(small.rows), std::move(small.descriptor));
}

Result<ShardReader> Storage::read_as(const pb::ShardDescriptor& descriptor) const {
  Result<ShardReader> file = read_file_as(descriptor);
  if (file) return file;
  return ShardReader::of(TRY(small_->rows_of(descriptor.seat(), descriptor.write())), descriptor);
}

Result<ShardReader> Storage::read_file_as(const pb::ShardDescriptor& descriptor) const {
  Result<ShardReader> draft =
      ShardReader::open_as(drafts_.path_for(descriptor.write()), descriptor);
  if (draft) return draft;
  return ShardReader::open_as(path_of(descriptor.seat(), descriptor.write()), descriptor);
}

// In no order.
Result<> Storage::for_each_shard(const pb::Seat& seat, const Inventory::Visit& visit) {
  if (exists(folder(seat))) {
    TRY(list_directory(folder(seat), [&](std::string_view name) {
      const std::optional<Id> write = from_hex(name);
      if (write && write->size() == id_bytes) visit(*write);
    }));
  }
  return small_->for_each(seat, visit);
}

Result<pb::InventoryPage> Storage::inventory(const pb::Inventory& request) {
  if (request.seat().generation() > 0)
    return inventory_.page(seat_name(request.seat()), request.after(),
                           std::bind_front(&Storage::for_each_shard, this, request.seat()));
  pb::InventoryPage page;
  for (const pb::Seat& seat : TRY(seats(request.seat().group()))) {
    pb::InventoryPage::Summary& summary = *page.add_seats();
    *summary.mutable_seat() = seat;
    TRY(for_each_shard(seat, [&](const Id& write) { toggle(*summary.mutable_digest(), write); }));
  }
  return page;
}

Result<pb::Testimony> Storage::testimony() const {
  pb::Testimony said = TRY(ledger_.testimony());
  // A seat's folder is made for its first shard, and stays.
  best_effort(
      list_directory(directory_ + "/shards", [&](std::string_view) { said.set_blank(false); }));
  return said;
}

Result<> Storage::promise(const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  return promise_locked(epoch);
}

Result<> Storage::promise_locked(const pb::Epoch& epoch) {
  return noting_rot(
      ledger_.promise(epoch, [&]() -> Result<bool> { return TRY(testimony()).blank(); }));
}

Result<pb::LedgerPage> Storage::read_ledger(const pb::ReadLedger& request, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  TRY(promise_locked(epoch));
  return noting_rot(ledger_.read(request));
}

Result<> Storage::drop(const pb::ShardList& shards, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  TRY(promise_locked(epoch));
  return remove(shards);
}

// A node that was down during the drain has missed the tombstones.
Result<> Storage::erase_group(const pb::Cursor& retirement, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  TRY(promise_locked(epoch));
  for (const pb::Seat& seat : TRY(seats(retirement.group()))) {
    pb::ShardList left;
    *left.mutable_seat() = seat;
    TRY(for_each_shard(seat, [&](const Id& write) { left.add_writes(write); }));
    TRY(remove(left));
    rmdir(folder(seat).c_str());  // it stays if it has files that are no shards
  }
  return noting_rot(ledger_.erase_some(retirement));
}

Result<> Storage::feed(const pb::Feed& feed, const pb::Epoch& epoch) {
  const std::lock_guard lock(mutex_);
  const Result<> promised = promise_locked(epoch);
  if (!promised && promised.error().kind == ErrorKind::conflict) return promised.error();
  TRY(noting_rot(ledger_.check(feed)));
  pb::ShardList doomed;
  for (const pb::LedgerEntry& entry : feed.entries()) {
    drafts_.discard(entry.write().id());
    if (entry.write().deleted()) doomed.add_writes(entry.write().id());
  }
  // Shards go first: that makes room on a full disk, and after a crash the feed comes again.
  for (const pb::Seat& seat :
       doomed.writes().empty() ? std::vector<pb::Seat>() : TRY(seats(feed.cursor().group()))) {
    *doomed.mutable_seat() = seat;
    TRY(remove(doomed));
  }
  if (!promised) TRY(promise_locked(epoch));
  return noting_rot(ledger_.apply(feed));
}

Result<> Storage::check_folders() const {
  for (const char* name : {"/shards", "/drafts"}) {
    if (access((directory_ + name).c_str(), W_OK) == 0) continue;
    return fail(ErrorKind::io,
                "its disk takes no write ({}); mend or replace it, and restart the node",
                os_error("write in", directory_ + name).message);
  }
  return small_->check_files();
}

Result<> Storage::check_sound() const {
  if (!rotten_) return {};
  return fail(ErrorKind::corrupt,
              "{}/ledger.db has rotted; start the node again, and it gets a new copy", directory_);
}

std::string Storage::folder(const pb::Seat& seat) const {
  return fmt::format("{}/shards/{}/", directory_, seat_name(seat));
}

std::string Storage::path_of(const pb::Seat& seat, const Id& write) const {
  return folder(seat) + to_hex(write);
}

Result<std::vector<pb::Seat>> Storage::seats(uint32_t group) const {
  std::vector<pb::Seat> found;
  TRY(list_directory(directory_ + "/shards", [&](std::string_view name) {
    const std::optional<pb::Seat> seat = parse_folder_name(name);
    if (seat && seat->group() == group) found.push_back(*seat);
  }));
  std::ranges::sort(found, std::greater(), &pb::Seat::generation);
  return found;
}

// Files go first, as that makes room for the database's log. The folder is synced even if none is
// found, since an earlier try may have removed them.
Result<> Storage::remove(const pb::ShardList& shards) const {
  if (exists(folder(shards.seat()))) {
    for (const Id& write : shards.writes()) {
      const std::string path = path_of(shards.seat(), write);
      if (unlink(path.c_str()) != 0 && errno != ENOENT) return os_error("delete", path);
    }
    TRY(sync_directory(folder(shards.seat())));
  }
  return small_->remove(shards);
}

}  // namespace mendcast::node
