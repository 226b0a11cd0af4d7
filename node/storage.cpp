#include "node/storage.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::node {
namespace {

// "GROUP-SLOT-GENERATION"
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
  auto storage = std::make_unique<Storage>(directory, TRY(LedgerCopy::open(directory)));
  TRY(storage->drafts_.sort_out());
  return storage;
}

Result<> Storage::publish(const pb::Seat& seat, const std::vector<std::unique_ptr<Draft>>& drafts) {
  if (drafts.empty()) return {};
  TRY(sync_drafts(drafts));
  {
    const std::lock_guard lock(mutex_);
    TRY(make_directories(folder(seat)));
    for (const auto& draft : drafts) {
      if (TRY(noting_rot(ledger_.is_deleted(seat.group(), draft->write())))) continue;
      TRY(draft->rename_to(path_of(seat, draft->write())));
    }
  }
  return sync_directory(folder(seat));
}

Result<ShardReader> Storage::read(const pb::Seat& seat, const Id& write) const {
  Error problem = fail(ErrorKind::not_found, "it has no shard of this object");
  for (const pb::Seat& held :
       seat.generation() == 0 ? TRY(seats(seat.group())) : std::vector{seat}) {
    Result<ShardReader> reader = ShardReader::open(path_of(held, write), held, write);
    if (reader) return reader;
    if (reader.error().kind != ErrorKind::not_found) problem = reader.error();
  }
  return problem;
}

Result<ShardReader> Storage::read_as(const pb::ShardDescriptor& descriptor) const {
  Result<ShardReader> draft =
      ShardReader::open_as(drafts_.path_for(descriptor.write()), descriptor);
  if (draft) return draft;
  return ShardReader::open_as(path_of(descriptor.seat(), descriptor.write()), descriptor);
}

Result<pb::InventoryPage> Storage::inventory(const pb::Inventory& request) {
  if (request.seat().generation() > 0)
    return inventory_.page(folder(request.seat()), request.after());
  pb::InventoryPage page;
  for (const pb::Seat& seat : TRY(seats(request.seat().group()))) {
    pb::InventoryPage::Summary& summary = *page.add_seats();
    *summary.mutable_seat() = seat;
    TRY(for_each_shard(folder(seat),
                       [&](const Id& write) { toggle(*summary.mutable_digest(), write); }));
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
  return {};
}

Result<> Storage::check_sound() const {
  if (!rotten_) return {};
  return fail(ErrorKind::corrupt,
              "{}/ledger.db has rotted; start the node again, and it gets a new copy", directory_);
}

std::string Storage::folder(const pb::Seat& seat) const {
  return fmt::format("{}/shards/{}-{}-{}/", directory_, seat.group(), seat.slot(),
                     seat.generation());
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

Result<> Storage::remove(const pb::ShardList& shards) const {
  if (!exists(folder(shards.seat()))) return {};
  for (const Id& write : shards.writes()) {
    const std::string path = path_of(shards.seat(), write);
    if (unlink(path.c_str()) != 0 && errno != ENOENT) return os_error("delete", path);
  }
  return sync_directory(folder(shards.seat()));
}

}  // namespace mendcast::node
