// The simulation's clients of a bucket with object lock. They call the controller's own rules.
#include "controller/catalog/usage.h"
#include "controller/objects/bucket_settings.h"
#include "controller/objects/object_changes.h"
#include "controller/objects/versions.h"
#include "tests/support/scratch.h"
#include "tests/unit/controller/history/simulation.h"

namespace mendcast::controller {
namespace {

// The names under which the model tracks that a version is locked, and that the bucket has object
// lock.
std::string lock_name(const std::string& selector) { return "the lock of " + selector; }
const std::string settings_name = "the vault's settings";

pb::Lock endless_lock() {
  pb::Lock lock;
  lock.set_mode(pb::Lock::COMPLIANCE);
  lock.set_retain_until_unix_ms(INT64_MAX);
  return lock;
}

Deletion deletion_in(uint32_t group) {
  return {{0, true}, false, [group] { return group; }, [](const pb::Write&) { return true; }};
}

std::string content_of(const pb::Write& write) {
  return write.object().is_delete_marker() ? "a marker" : write.object().sha256();
}

}  // namespace

void Simulation::use_vault(Process& process) {
  const Snapshot state = process.catalog->state();
  if (state->groups.empty()) return;
  const Group& group = any_of(state->groups).second;
  if (!is_writable(process, group)) return;

  if (!must(load_settings(process.catalog->store(), vault)).has_object_lock()) {
    pb::ConfigureBucket request;
    request.set_bucket(vault);
    request.set_setting(pb::ConfigureBucket::OBJECT_LOCK);
    if (apply_to_vault(process, [&](Transaction& change) -> Result<> {
          TRY(commit_object(change, new_write(group.id, BucketKey{vault}.encode()), {}, 0));
          return change_setting(change, request, group.id);
        }))
      expect_later(process, settings_name, "on", group.id);
    if (!is_forked_) return;
  }
  if (chance(3) && process.history->why_no_changes().empty())
    return best_effort(
        tidy_settings(*process.catalog,
                      std::bind_front(&History::is_durable, &*process.history, std::cref(*state))));
  if (chance(15))
    return add_version(process, new_write(group.id, fmt::format("{}/{}", vault, random_() % 3)));
  if (chance(30)) return advance_vault_upload(process, group.id);
  change_version(process, group.id);
}

Result<> Simulation::apply_to_vault(Process& process,
                                    const std::function<Result<>(Transaction&)>& apply) {
  return process.catalog->update([&](Transaction& change) -> Result<> {
    if (without_ != Without::frozen_versions || !change.state().has_left_out())
      return apply(change);
    const pb::LeftOut left_out = std::exchange(*change.edit_cluster().mutable_left_out(), {});
    TRY(apply(change));
    *change.edit_cluster().mutable_left_out() = left_out;
    return {};
  });
}

// Tells the model of a change that has just been committed to the ledger of `group`.
void Simulation::expect_later(Process& process, const std::string& name, const std::string& value,
                              uint32_t group) {
  process.waiting.push_back({model_.begin(name, value),
                             {{group, process.catalog->state()->group(group).record.sequence()}}});
}

void Simulation::add_version(Process& process, pb::Write write) {
  if (chance(30)) *write.mutable_object()->mutable_lock() = endless_lock();
  pb::VersionInfo version;
  const Result<> added = apply_to_vault(process, [&](Transaction& change) -> Result<> {
    version = TRY(commit_object(change, write, {}, 0));
    return {};
  });
  // A forced start may have left out the bucket's settings, and the put then makes a null version.
  if (!added || version.id().empty()) return;
  const std::string selector = select_version(write.object().name(), version.id());
  vault_versions_.insert(selector);
  expect_later(process, selector, content_of(write), write.group());
  if (!write.object().has_lock()) return;
  ++tally.locks;
  expect_later(process, lock_name(selector), "on", write.group());
}

void Simulation::advance_vault_upload(Process& process, uint32_t group) {
  kv::Reader& store = process.catalog->store();
  const auto commit = [&](const pb::Write& write) {
    best_effort(apply_to_vault(process, [&](Transaction& change) -> Result<> {
      TRY(commit_object(change, write, {}, 0));
      return {};
    }));
  };
  std::vector<kv::Entry> open =
      must(store.scan(keys::names + UploadKey::prefix_in_bucket(vault), "", 100));
  if (open.size() < 2)
    return commit(new_write(group, UploadKey(vault, std::to_string(writes_)).encode()));

  const pb::Write record = *must(load_write(store, any_of(open).value));
  const UploadKey upload = *owned_upload(record.object());
  if (!is_writable(process, process.catalog->state()->group(record.group()))) return;
  if (chance(15)) {
    return best_effort(apply_to_vault(process, [&](Transaction& change) -> Result<> {
      TRY(delete_object(change, upload.encode(), deletion_in(group)));
      return {};
    }));
  }
  if (must(load_parts(store, upload)).empty() || chance(50)) {
    pb::Write part = new_write(record.group(), PartKey{upload, 1}.encode());
    part.mutable_object()->set_size(writes_);
    return commit(part);
  }
  pb::Write manifest = new_write(record.group(), fmt::format("{}/parts", vault));
  *manifest.mutable_object()->mutable_assembly() = must(assembly_of(store, upload));
  add_version(process, manifest);
}

// Locks, retags or deletes a random version, or adds a delete marker to its object.
void Simulation::change_version(Process& process, uint32_t group) {
  kv::Reader& store = process.catalog->store();
  std::vector<kv::Entry> versions = must(store.scan(keys::names + vault, "", 1000));
  if (versions.empty()) return;
  const pb::Write write = *must(load_write(store, any_of(versions).value));
  const std::string selector = selector_of(write);
  if (!is_writable(process, process.catalog->state()->group(write.group()))) return;

  if (chance(25)) {
    const bool locks = chance(40);
    pb::Object wanted = write.object();
    (*wanted.mutable_tags())["tag"] = std::to_string(++writes_);
    if (locks) *wanted.mutable_lock() = endless_lock();
    if (!apply_to_vault(
            process,
            [&](Transaction& change) { return update_object(change, write, wanted, {}); }) ||
        !locks)
      return;
    ++tally.locks;
    vault_versions_.insert(selector);
    return expect_later(process, lock_name(selector), "on", write.group());
  }

  const bool marks = chance(10);
  Deleted deleted;
  const Result<> outcome = apply_to_vault(process, [&](Transaction& change) -> Result<> {
    deleted =
        TRY(delete_object(change, marks ? plain_name(selector) : selector, deletion_in(group)));
    return {};
  });
  if (!outcome && outcome.error().kind == ErrorKind::locked) ++tally.refused_deletes;
  if (!outcome || deleted.groups.empty() || deleted.version.id().empty() ||
      deleted.version.id() == null_version)
    return;
  const std::string changed = select_version(plain_name(selector), deleted.version.id());
  tally.deleted_versions += marks ? 0 : 1;
  vault_versions_.insert(changed);
  expect_later(process, changed, marks ? "a marker" : "", *deleted.groups.begin());
}

void Simulation::check_vault(const Process& process, uint64_t time) {
  kv::Reader& store = process.catalog->store();
  const auto expect = [&](bool holds, const std::string& what) {
    if (!holds && violation_.empty()) violation_ = "lost: " + what;
  };
  expect(model_.allows(settings_name,
                       must(load_settings(store, vault)).has_object_lock() ? "on" : "", time),
         settings_name);
  // Checking every version at every acknowledgement would take quadratic time.
  if (time != UINT64_MAX && !chance(3)) return;
  for (const std::string& selector : vault_versions_) {
    const std::optional<pb::Write> write = must(load_selected(store, selector));
    const std::string name = display_name(selector);
    expect(
        model_.allows(lock_name(selector),
                      write && write->object().lock().mode() != pb::Lock::NONE ? "on" : "", time),
        lock_name(name));
    expect(version_in(selector) == null_version ||
               model_.allows(selector, write ? content_of(*write) : "", time),
           name);
    if (!write || !write->object().has_assembly()) continue;
    const pb::Assembly& assembly = write->object().assembly();
    expect(must(assembly_of(store, upload_of(assembly))).digest() == assembly.digest(),
           "the parts of " + name);
  }
  expect(must(count_usage(store))[vault].SerializeAsString() ==
             must(load_usage(store, vault)).SerializeAsString(),
         "count of the vault's usage");
}

}  // namespace mendcast::controller
