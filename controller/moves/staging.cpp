#include "controller/moves/staging.h"

namespace mendcast::controller {
namespace {

const std::string holder_name_header = "holder";
const std::string holder_id_header = "holder-id";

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

std::string Staging::holder_name() const { return header_of(record, holder_name_header); }
Id Staging::holder_id() const { return header_of(record, holder_id_header); }

Result<std::optional<pb::Write>> load_if_current(kv::Reader& store, const std::string& name,
                                                 const Id& id) {
  std::optional<pb::Write> standing = TRY(load_named(store, name));
  if (standing && standing->id() != id) standing.reset();
  return standing;
}

Result<std::map<Id, Staging>> load_stagings(kv::Reader& store) {
  std::map<Id, Staging> all;
  TRY(for_each(store, keys::names + UploadKey::staging_prefix(),
               [&](const kv::Entry& entry) -> Result<> {
                 if (const auto record = TRY(load_write(store, entry.value)))
                   all[Staging{*record}.holder_id()] = {*record};
                 return {};
               }));
  return all;
}

Result<> begin_staging(Transaction& change, const pb::Write& holder, pb::Write copy,
                       const ShardLocations& shard_locations) {
  pb::Object& record = *copy.mutable_object() = {};
  record.set_name(owned_upload(holder.object())->new_staging().encode());
  (*record.mutable_headers())[holder_name_header] = holder.object().name();
  (*record.mutable_headers())[holder_id_header] = holder.id();
  return change.commit_write(copy, shard_locations);
}

// An earlier copy goes at once, or a recovery could find it when this one has another name.
Result<> stage_part(Transaction& change, const Staging& staging, pb::Write copy,
                    const ShardLocations& shard_locations) {
  copy.mutable_object()->set_name(PartKey{staging.upload(), part_number(copy.object())}.encode());
  if (const auto earlier = TRY(load_named(change, copy.object().name())))
    TRY(change.delete_alone(*earlier, true));
  return change.commit_write(copy, shard_locations);
}

Result<std::vector<pb::Write>> unstaged_parts(kv::Reader& store, const pb::Write& holder,
                                              const Staging& staging) {
  const std::map<uint32_t, pb::Write> staged = TRY(parts_by_number(store, staging.upload()));
  std::vector<pb::Write> parts = TRY(load_parts(store, *owned_upload(holder.object())));
  std::erase_if(parts, [&](const pb::Write& part) {
    const auto copy = staged.find(part_number(part.object()));
    return copy != staged.end() && copy->second.object().sha256() == part.object().sha256();
  });
  return parts;
}

// A manifest keeps the staging upload's name, so that those who read the old one keep its parts. An
// open upload keeps its own, which its client knows.
Result<> finish_staging(Transaction& change, const Staging& staging) {
  std::optional<pb::Write> holder =
      TRY(load_if_current(change.store(), staging.holder_name(), staging.holder_id()));
  if (!holder || !TRY(unstaged_parts(change.store(), *holder, staging)).empty())
    return fail(ErrorKind::conflict, "a client has changed it meanwhile");
  const UploadKey upload = *owned_upload(holder->object());
  if (holder->object().has_assembly()) {
    if (TRY(assembly_of(change.store(), upload)).digest() != holder->object().assembly().digest())
      return fail(ErrorKind::corrupt, "some of its parts are lost; remove it");
    *holder->mutable_object()->mutable_assembly() =
        TRY(assembly_of(change.store(), staging.upload()));
  } else {
    const std::map<uint32_t, pb::Write> parts = TRY(parts_by_number(change.store(), upload));
    for (const auto& [number, copy] : TRY(parts_by_number(change.store(), staging.upload())))
      TRY(parts.contains(number) ? rename_as(change, parts.at(number), copy)
                                 : change.delete_alone(copy, true));
  }
  return rename_as(change, *holder, staging.record);
}

}  // namespace mendcast::controller
