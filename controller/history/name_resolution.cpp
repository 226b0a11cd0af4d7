#include "controller/history/name_resolution.h"

namespace mendcast::controller {
namespace {

// Returns the write or tombstone that the name points at, or an empty write if there is none.
Result<pb::Write> incumbent_of(Transaction& change, const std::string& name) {
  const std::optional<std::string> key = TRY(change.get(keys::names + name));
  if (!key) return pb::Write();
  return TRY(load<pb::LedgerEntry>(change, *key)).value_or(pb::LedgerEntry()).write();
}

// Points the object's name at `write`, unless a later write or tombstone of that name is already
// known. Whichever of the two loses is superseded, unless it is a tombstone.
Result<> resolve_name(Transaction& change, const pb::Write& write) {
  const pb::Write incumbent = TRY(incumbent_of(change, write.object().name()));
  const bool wins = precedence(write) > precedence(incumbent);
  if (wins) change.put(keys::names + write.object().name(), keys::write(write.group(), write.id()));
  const pb::Write& winner = wins ? write : incumbent;
  const pb::Write& loser = wins ? incumbent : write;
  if (loser.id().empty() || loser.deleted()) return {};
  change.supersede(keys::write(loser.group(), loser.id()), winner.group(), winner.order());
  return remember_metadata(change, loser);
}

Result<> apply_metadata(Transaction& change, const kv::Entry& remembered) {
  change.erase(remembered.key);
  const auto update = TRY(parse<pb::Write>(remembered.value));
  std::optional<pb::Write> current = TRY(load_named(change, update.object().name()));
  if (!current || put_order(*current) != put_order(update) || current->order() >= update.order())
    return {};
  copy_metadata(update.object(), *current->mutable_object());
  current->set_created_order(update.created_order());
  current->set_order(update.order());
  return change.append(*std::move(current));
}

class NameResolver {
 public:
  NameResolver(Catalog& catalog, const RecoveryPlan& plan) : catalog_(catalog), plan_(plan) {}

  Result<std::vector<std::string>> run() {
    for (const auto& [group, ledger] : plan_.ledgers)
      TRY(catalog_.update_each(keys::write(group, ""),
                               std::bind_front(&NameResolver::index, this)));
    // Manifests come last, because their parts must have been resolved.
    TRY(for_each_manifest(&NameResolver::choose_owner));
    TRY(for_each_manifest(&NameResolver::index_manifest));
    TRY(for_each_manifest(&NameResolver::finish_manifest));
    TRY(catalog_.update_each(keys::merged_metadata, apply_metadata));
    TRY(catalog_.update_each(keys::names, std::bind_front(&NameResolver::finish_name, this)));
    return dropped_;
  }

 private:
  struct Owner {
    bool has_version_id = false;
    uint64_t order = 0;
    std::string version;

    auto operator<=>(const Owner&) const = default;
  };

  Result<> index(Transaction& change, const kv::Entry& entry) {
    const pb::Write write = TRY(parse<pb::LedgerEntry>(entry.value)).write();
    if (!write.deleted()) TRY(change.place(write, ShardLocations()));
    if (write.object().has_assembly()) {
      manifests_.push_back(entry.key);
      return {};
    }
    return write.object().name().empty() ? Result<>() : resolve_name(change, write);
  }

  Result<> for_each_manifest(Result<> (NameResolver::*visit)(Transaction&, const pb::Write&)) {
    for (std::span rest(manifests_); !rest.empty();) {
      const std::span page = rest.first(std::min(rest.size(), limits::page_entries));
      rest = rest.subspan(page.size());
      TRY(catalog_.update([&](Transaction& change) -> Result<> {
        for (const std::string& key : page) {
          if (const auto manifest = TRY(load_write(change, key)))
            TRY((this->*visit)(change, *manifest));
        }
        return {};
      }));
    }
    return {};
  }

  // Two histories may have completed one upload as different versions, and deleting either would
  // delete the other's parts. So only one keeps them: the later, unless that is the null version.
  Result<> choose_owner(Transaction& change, const pb::Write& manifest) {
    const pb::Assembly& assembly = manifest.object().assembly();
    if (!has_all_parts(assembly, TRY(load_parts(change.store(), upload_of(assembly))))) {
      incomplete_.insert(manifest.id());
      return {};
    }
    const std::string& name = manifest.object().name();
    Owner& owner = owners_[upload_of(assembly)];
    owner =
        std::max(owner, Owner{!version_in(name).empty(), put_order(manifest), version_in(name)});
    return {};
  }

  Result<> index_manifest(Transaction& change, const pb::Write& manifest) {
    if (incomplete_.contains(manifest.id())) return remember_metadata(change, manifest);
    const Owner& owner = owners_.at(upload_of(manifest.object().assembly()));
    if (owner.version != version_in(manifest.object().name()))
      return change.delete_without_parts(manifest, false);
    return resolve_name(change, manifest);
  }

  // Deletes a manifest that lacks parts. A current one loses the parts that another history added.
  Result<> finish_manifest(Transaction& change, const pb::Write& manifest) {
    const pb::Write current = TRY(incumbent_of(change, manifest.object().name()));
    if (incomplete_.contains(manifest.id())) {
      const bool is_latest = put_order(manifest) > put_order(current);
      // The parts may be in a group that is left out, so the manifest is kept for a later merge.
      if (is_latest && !plan_.left_out.groups.empty()) return {};
      if (is_latest) dropped_.push_back(display_name(manifest.object().name()));
      return change.delete_without_parts(manifest, false);
    }
    if (current.id() != manifest.id()) return {};
    const pb::Assembly& assembly = manifest.object().assembly();
    const std::vector<pb::Write> parts = TRY(load_parts(change.store(), upload_of(assembly)));
    for (const pb::Write& extra : std::span(parts).subspan(assembly.parts()))
      TRY(change.delete_without_parts(extra, true));
    return {};
  }

  // Removes a name whose latest entry is a tombstone, and deletes a part that nothing owns.
  Result<> finish_name(Transaction& change, const kv::Entry& entry) {
    const std::optional<pb::Write> write = TRY(load_write(change, entry.value));
    if (!write) {
      change.erase(entry.key);
      return {};
    }
    const auto part = parse_as<PartKey>(write->object().name());
    // The owner may be in a group that is left out.
    if (!part || !plan_.left_out.groups.empty() || owners_.contains(part->upload) ||
        TRY(load_named(change, part->upload.encode())))
      return {};
    return change.delete_without_parts(*write, true);
  }

  Catalog& catalog_;
  const RecoveryPlan& plan_;
  std::vector<std::string> manifests_;  // their keys
  std::set<Id> incomplete_;             // the manifests that lack parts
  std::map<UploadKey, Owner> owners_;   // for the uploads of the other manifests
  std::vector<std::string> dropped_;
};

}  // namespace

bool has_all_parts(const pb::Assembly& assembly, std::span<const pb::Write> parts) {
  if (parts.size() < assembly.parts() || assembly.parts() == 0) return false;
  std::vector<pb::Object> objects;
  for (const pb::Write& part : parts.first(assembly.parts())) objects.push_back(part.object());
  return assemble(upload_of(assembly), objects).digest() == assembly.digest();
}

Result<> remember_metadata(Transaction& change, const pb::Write& write) {
  if (write.created_order() == 0) return {};
  const std::string key =
      keys::merged_metadata + kv::encode_key_number(put_order(write)) + write.object().name();
  const auto known = TRY(load<pb::Write>(change, key));
  if (!known || known->order() < write.order()) change.put(key, write.SerializeAsString());
  return {};
}

Result<std::vector<std::string>> resolve_names(Catalog& catalog, const RecoveryPlan& plan) {
  return NameResolver(catalog, plan).run();
}

}  // namespace mendcast::controller
