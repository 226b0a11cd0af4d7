#include "controller/moves/staging.h"

namespace mendcast::controller {
namespace {

const std::string owner_name_header = "holder";
const std::string owner_id_header = "holder-id";

std::string header_of(const pb::Write& write, const std::string& name) {
  const auto& headers = write.object().headers();
  return headers.contains(name) ? headers.at(name) : "";
}

Result<std::map<uint32_t, pb::Write>> parts_by_number(kv::Reader& store, const UploadKey& upload) {
  std::map<uint32_t, pb::Write> parts;
  for (const pb::Write& part : TRY(load_parts(store, upload)))
    parts[part_number(part.object())] = part;
  return parts;
}

Result<> rename_as(Transaction& change, const pb::Write& original, pb::Write staged) {
  change.erase(keys::names + staged.object().name());
  *staged.mutable_object() = original.object();
  return change.commit_move(original, std::move(staged));
}

}  // namespace

std::string Staging::owner_name() const { return header_of(record, owner_name_header); }
Id Staging::owner_id() const { return header_of(record, owner_id_header); }

Result<std::optional<pb::Write>> load_if_current(kv::Reader& store, const std::string& name,
                                                 const Id& id) {
  std::optional<pb::Write> current = TRY(load_named(store, name));
  if (current && current->id() != id) current.reset();
  return current;
}

Result<std::map<Id, Staging>> load_stagings(kv::Reader& store) {
  std::map<Id, Staging> all;
  TRY(for_each(store, keys::names + UploadKey::staging_prefix(),
               [&](const kv::Entry& entry) -> Result<> {
                 if (const auto record = TRY(load_write(store, entry.value)))
                   all[Staging{*record}.owner_id()] = {*record};
                 return {};
               }));
  return all;
}

Result<> begin_staging(Transaction& change, const pb::Write& owner, pb::Write copy,
                       const ShardLocations& shard_locations) {
  pb::Object& record = *copy.mutable_object() = {};
  record.set_name(owned_upload(owner.object())->new_staging().encode());
  (*record.mutable_headers())[owner_name_header] = owner.object().name();
  (*record.mutable_headers())[owner_id_header] = owner.id();
  return change.commit_write(copy, shard_locations);
}

// An earlier copy of the part is deleted immediately. Otherwise a recovery could bring it back
// after the new copy has been renamed.
Result<> stage_part(Transaction& change, const Staging& staging, pb::Write copy,
                    const ShardLocations& shard_locations) {
  copy.mutable_object()->set_name(PartKey{staging.upload(), part_number(copy.object())}.encode());
  if (const auto earlier = TRY(load_named(change, copy.object().name())))
    TRY(change.delete_without_parts(*earlier, true));
  return change.commit_write(copy, shard_locations);
}

Result<std::vector<pb::Write>> unstaged_parts(kv::Reader& store, const pb::Write& owner,
                                              const Staging& staging) {
  const std::map<uint32_t, pb::Write> staged = TRY(parts_by_number(store, staging.upload()));
  std::vector<pb::Write> parts = TRY(load_parts(store, *owned_upload(owner.object())));
  std::erase_if(parts, [&](const pb::Write& part) {
    const auto copy = staged.find(part_number(part.object()));
    return copy != staged.end() && copy->second.object().sha256() == part.object().sha256();
  });
  return parts;
}

// A moved manifest refers to its parts under the staging upload's name, so that readers of the old
// manifest keep the old parts. The parts of an open upload are renamed to the original upload,
// because that is the name its client knows.
Result<> finish_staging(Transaction& change, const Staging& staging) {
  std::optional<pb::Write> owner =
      TRY(load_if_current(change.store(), staging.owner_name(), staging.owner_id()));
  if (!owner || !TRY(unstaged_parts(change.store(), *owner, staging)).empty())
    return fail(ErrorKind::conflict, "a client changed the object during the move");
  const UploadKey upload = *owned_upload(owner->object());
  if (owner->object().has_assembly()) {
    if (TRY(assembly_of(change.store(), upload)).digest() != owner->object().assembly().digest())
      return fail(ErrorKind::corrupt, "some of the object's parts are lost; remove the object");
    *owner->mutable_object()->mutable_assembly() =
        TRY(assembly_of(change.store(), staging.upload()));
  } else {
    const std::map<uint32_t, pb::Write> parts = TRY(parts_by_number(change.store(), upload));
    for (const auto& [number, copy] : TRY(parts_by_number(change.store(), staging.upload())))
      TRY(parts.contains(number) ? rename_as(change, parts.at(number), copy)
                                 : change.delete_without_parts(copy, true));
  }
  return rename_as(change, *owner, staging.record);
}

}  // namespace mendcast::controller
