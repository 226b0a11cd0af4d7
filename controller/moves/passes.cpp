#include "controller/moves/passes.h"

#include "common/base/log.h"
#include "controller/objects/lookup.h"
#include "controller/placement/disk_space.h"

namespace mendcast::controller {
namespace {

constexpr Duration failed_pass_interval = 2s;

bool holds_parts(const pb::Write& write) { return owned_upload(write.object()).has_value(); }

// Returns true if the object should be moved in its own right. A part moves with its manifest or
// upload, and a staging upload is never moved.
bool moves_by_itself(const pb::Object& object, const Shift& shift) {
  const ObjectKey key = parse_object_key(object.name());
  if (std::holds_alternative<UserKey>(key)) return content_bytes(object) <= shift.largest_object;
  const auto* upload = std::get_if<UploadKey>(&key);
  return shift.target == 0 && !std::holds_alternative<PartKey>(key) &&
         (upload == nullptr || !upload->is_staging());
}

// Commits `copy` in place of `source`, or deletes it if `source` is no longer current.
Result<> record_move(Transaction& change, const pb::Write& source, pb::Write copy,
                     const ShardLocations& shard_locations) {
  const auto original = TRY(load_if_current(change.store(), source.object().name(), source.id()));
  if (!original) return change.delete_without_parts(copy, false);
  TRY(change.place(copy, shard_locations));
  return change.commit_move(*original, std::move(copy));
}

}  // namespace

// Returns the next batch and advances `pass`. The batch is empty if nothing in the next page of
// writes should move. A manifest or an open upload always forms a batch of its own.
Result<std::vector<pb::Location>> MovePasses::next_batch(const Shift& shift, Pass& pass) {
  const auto page =
      TRY(catalog_.write_locations(shift.source, pass.after, limits::put_batch_objects));
  if (page.empty()) pass.after.clear();
  std::vector<pb::Location> batch;
  uint64_t bytes = 0;
  for (const auto& [id, shard_locations] : page) {
    const auto write = TRY(load_write(catalog_.store(), keys::write(shift.source, id)));
    if (write && (moves_by_itself(write->object(), shift) ||
                  (pass.moves_parts && parse_as<PartKey>(write->object().name())))) {
      Result<pb::Location> found = locate_stored(catalog_, membership_, write->object().name());
      if (!found && found.error().kind != ErrorKind::not_found) return found.error();
      if (found && found->write().id() == id) {
        bytes += write->object().size();
        if (!batch.empty() && (batch.size() == pass.max_objects || holds_parts(*write) ||
                               holds_parts(batch[0].write()) ||
                               bytes > std::min(shift.bytes, limits::move_batch_bytes)))
          break;
        batch.push_back(*std::move(found));
      }
    }
    pass.after = id;
  }
  return batch;
}

Result<MovePasses::Progress> MovePasses::move_some(const Shift& shift, std::stop_token stop) {
  Pass& pass = by_source_[shift.source];
  if (Clock::now() < pass.not_before) return Progress::none_now;
  const Id before = pass.after;
  const std::vector<pb::Location> batch = TRY(next_batch(shift, pass));
  if (pass.after.empty()) {
    const Pass ended = std::exchange(pass, {});
    // A merge of two histories can leave parts in another group than their manifest. They are all
    // that remains of a drain once every owner has moved and its old parts have been deleted.
    if (shift.target == 0 && !ended.has_failed && !ended.has_moved)
      pass.moves_parts = !TRY(has_superseded_through(catalog_.store(), UINT64_MAX));
    if (!ended.has_failed) return ended.has_moved ? Progress::some : Progress::none_left;
    pass.blocker = ended.blocker;
    pass.not_before = Clock::now() + failed_pass_interval;
    return Progress::none_now;
  }
  if (batch.empty()) return Progress::some;

  const GroupFilter is_target = shift.target == 0 ? is_staying : only(shift.target);
  const pb::Write& first = batch[0].write();
  const Result<> moved =
      holds_parts(first)
          ? move_with_parts(batch[0], is_target, std::move(stop))
          : copier_.copy({shift.source, batch, is_target, record_move}, std::move(stop));
  pass.max_objects = moved ? std::min(4 * pass.max_objects, limits::put_batch_objects) : 1;
  pass.has_moved |= static_cast<bool>(moved);
  if (moved) return Progress::some;
  if (batch.size() > 1) {
    pass.after = before;  // retry one at a time, to find the object that failed
  } else if (TRY(load_if_current(catalog_.store(), first.object().name(), first.id()))) {
    pass.has_failed = true;
    // The dashboard shows this text, and must not reveal object names.
    pass.blocker = "an object could not be moved; the controller's log has its name";
    log::warn("cannot move '{}' out of group {}: {}", display_name(first.object().name()),
              shift.source, moved.error().message);
    if (moved.error().kind == ErrorKind::no_space) pass.blocker = moved.error().message;
  }
  return Progress::none_now;
}

Result<> MovePasses::move_with_parts(const pb::Location& owner, const GroupFilter& is_target,
                                     std::stop_token stop) {
  const UploadKey upload = *owned_upload(owner.write().object());
  const uint32_t group = owner.write().group();
  const Error upload_busy = fail(ErrorKind::conflict, "a client is adding to the upload");
  if (puts_.is_adding_to(upload)) return upload_busy;
  std::map<Id, Staging> stagings = TRY(load_stagings(catalog_.store()));
  if (!stagings.contains(owner.write().id())) {
    uint64_t bytes = 0;
    for (const pb::Write& part : TRY(load_parts(catalog_.store(), upload)))
      bytes += part.object().size();
    TRY(copier_.copy({group, {owner}, is_target, begin_staging, bytes}, stop));
    stagings = TRY(load_stagings(catalog_.store()));
  }
  if (!stagings.contains(owner.write().id())) return upload_busy;
  const Staging& staging = stagings.at(owner.write().id());
  const auto record = [&](Transaction& change, const pb::Write&, const pb::Write& copy,
                          const ShardLocations& shard_locations) {
    return stage_part(change, staging, copy, shard_locations);
  };
  for (const pb::Write& part : TRY(unstaged_parts(catalog_.store(), owner.write(), staging))) {
    const pb::Location source = TRY(locate_stored(catalog_, membership_, part.object().name()));
    const Result<> copied =
        copier_.copy({group, {source}, only(staging.record.group()), record}, stop);
    // If the target is full or unwritable, discard the staging so the next pass can choose another.
    if (!copied &&
        (copied.error().kind == ErrorKind::no_space ||
         !has_write_quorum(catalog_.state()->group(staging.record.group()), membership_.view())))
      TRY(discard(staging));
    TRY(copied);
  }
  if (puts_.is_adding_to(upload)) return upload_busy;
  return catalog_.update([&](Transaction& change) { return finish_staging(change, staging); });
}

Result<> MovePasses::discard(const Staging& staging) {
  return catalog_.update(
      [&](Transaction& change) { return change.delete_write(staging.record, true); });
}

Result<> MovePasses::discard_stale_stagings() {
  for (const auto& [id, staging] : TRY(load_stagings(catalog_.store()))) {
    const Snapshot state = catalog_.state();
    const auto owner = TRY(load_if_current(catalog_.store(), staging.owner_name(), id));
    const bool is_needed = owner ? is_source(*state, owner->group()) &&
                                       is_staying(state->group(staging.record.group()))
                                 : may_replace_missing_owner(*state);
    if (!is_needed) TRY(discard(staging));
  }
  return {};
}

}  // namespace mendcast::controller
