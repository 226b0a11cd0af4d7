// The simulation's clients. Their changes mirror those in controller/objects.
#include "controller/objects/object_changes.h"
#include "controller/objects/uploads.h"
#include "tests/support/scratch.h"
#include "tests/unit/controller/history/simulation.h"

namespace mendcast::controller {

bool Simulation::is_writable(const Process& process, const Group& group) const {
  return process.history->why_no_writes(*process.catalog->state(), group).empty() &&
         std::ssize(attached(process, group.holders())) >= code_.write_quorum();
}

// Returns a write with a new id. The id also serves as the digest of its content.
pb::Write Simulation::new_write(uint32_t group, const std::string& name) {
  pb::Write write;
  write.set_id(fmt::format("write{:011}", ++writes_));
  write.set_group(group);
  write.mutable_object()->set_name(name);
  write.mutable_object()->set_sha256(write.id());
  return write;
}

// Applies the model's change number `change`, which is acknowledged once `group` has replicated it.
void Simulation::commit_change(Process& process, size_t change, uint32_t group,
                               const std::function<Result<>(Transaction&)>& apply) {
  if (!process.catalog->update(apply)) return;
  process.waiting.push_back(
      {change, {{group, process.catalog->state()->groups.at(group).record.sequence()}}});
}

// Puts or removes a random object.
void Simulation::change_object(Process& process) {
  const Snapshot state = process.catalog->state();
  if (state->groups.empty()) return;
  const bool repeats = !model_.changes.empty() && model_.changes.back().value.empty() && chance(40);
  const std::string name = repeats ? model_.changes.back().name : random_name();
  const bool removes = repeats || chance(25);
  const std::optional<pb::Write> current = must(load_named(process.catalog->store(), name));
  const Group& group =
      removes && current ? state->groups.at(current->group()) : any_of(state->groups).second;
  if (!is_writable(process, group)) return;

  if (!removes || current) {
    const pb::Write write = new_write(group.id, name);
    return commit_change(
        process, model_.begin(name, removes ? "" : write.id()), group.id, [&](Transaction& change) {
          return removes ? change.delete_write(*current, true) : change.commit_write(write, {});
        });
  }
  // Removing a missing object records nothing, so it does not override the other history.
  if (is_forked_) return;
  Waiting waiting{model_.begin(name, "")};
  for (const auto& [id, other] : state->groups) {
    if (other.record.last_removal() > 0 && without_ != Without::durable_retries)
      waiting.sequences[id] = other.record.last_removal();
  }
  process.waiting.push_back(waiting);
}

void Simulation::update_tag(Process& process) {
  const auto current = must(load_named(process.catalog->store(), random_name()));
  if (!current || !is_writable(process, process.catalog->state()->group(current->group()))) return;
  pb::Object object = current->object();
  const std::string tag = (*object.mutable_tags())["tag"] = std::to_string(++writes_);
  ++tally.metadata_updates;
  commit_change(process, model_.begin(tag_name(*current), tag), current->group(),
                [&](Transaction& change) -> Result<> {
                  if (without_ != Without::put_order)
                    return update_object(change, *current, object, {});
                  pb::Write write = *current;
                  *write.mutable_object() = object;
                  TRY(change.append_write(write));
                  return {};
                });
}

// Begins a multipart upload, or takes a random step in an open one.
void Simulation::advance_upload(Process& process) {
  Catalog& catalog = *process.catalog;
  const Snapshot state = catalog.state();
  if (state->groups.empty()) return;
  const auto commit = [&](const pb::Write& write) {
    best_effort(catalog.update([&](Transaction& change) -> Result<> {
      TRY(admit_to_upload(change, write));
      return change.commit_write(write, {});
    }));
  };
  std::vector<kv::Entry> open =
      must(catalog.store().scan(keys::names + UploadKey::prefix_in_bucket("b"), "", 100));
  if (open.size() < 3) {
    const Group& group = any_of(state->groups).second;
    pb::Write record = new_write(group.id, UploadKey("b", std::to_string(writes_)).encode());
    (*record.mutable_object()->mutable_headers())["key"] = random_name();
    if (is_writable(process, group)) commit(record);
    return;
  }
  const pb::Write record = *must(load_write(catalog.store(), any_of(open).value));
  const UploadKey upload = *owned_upload(record.object());
  if (!is_writable(process, state->group(record.group()))) return;
  const size_t parts = must(load_parts(catalog.store(), upload)).size();
  if (parts > 0 && chance(40)) return complete_upload(process, record);
  if (chance(15)) {
    annul_completions(process, record);
    return best_effort(
        catalog.update([&](Transaction& change) { return change.delete_write(record, true); }));
  }
  const auto number = static_cast<uint32_t>(1 + random_() % (parts + 1));
  pb::Write part = new_write(record.group(), PartKey{upload, number}.encode());
  if (chance(10)) {
    changed_uploads_.insert(upload);
  } else {
    part.mutable_object()->set_sha256("the usual content");
  }
  if (changed_uploads_.contains(upload)) annul_completions(process, record);
  commit(part);
}

void Simulation::complete_upload(Process& process, const pb::Write& record) {
  const UploadKey upload = *owned_upload(record.object());
  pb::Write manifest = new_write(record.group(), record.object().headers().at("key"));
  *manifest.mutable_object()->mutable_assembly() =
      must(assembly_of(process.catalog->store(), upload));
  const size_t change = model_.begin(manifest.object().name(), manifest.id());
  completions_[upload].push_back(change);
  ++tally.completions;
  commit_change(process, change, record.group(), [&](Transaction& transaction) -> Result<> {
    TRY(admit_to_upload(transaction, manifest));
    return transaction.commit_write(manifest, {});
  });
}

// A client that aborts a reopened upload, or changes a part of it, overrides the completion in the
// other history. After the merge, the object and its tag may then be what this client sees now.
void Simulation::annul_completions(const Process& process, const pb::Write& record) {
  const std::vector<size_t>& completions = completions_[*owned_upload(record.object())];
  if (!is_forked_ || completions.empty()) return;
  const std::string name = record.object().headers().at("key");
  const std::optional<pb::Write> current = must(load_named(process.catalog->store(), name));
  model_.begin(name, current ? current->object().sha256() : "");
  if (current) model_.begin(tag_name(*current), tag_of(*current));
}

void Simulation::acknowledge(Process& process) {
  std::erase_if(process.waiting, [&](const Waiting& waiting) {
    for (const auto& [group, sequence] : waiting.sequences) {
      if (!process.history->is_durable(*process.catalog->state(), group, sequence)) return false;
    }
    // A controller that acknowledges a change must have every change that was acknowledged before
    // that one began.
    if (!is_forked_ && !model_.changes[waiting.change].value.empty())
      check(process, model_.changes[waiting.change].begun);
    model_.acknowledge(waiting.change);
    ++tally.acknowledged;
    if (is_forked_) ++tally.acknowledged_after_force;
    return true;
  });
}

}  // namespace mendcast::controller
