#include "client/put/local_copy.h"

#include "client/put/put_batch.h"
#include "common/base/units.h"
#include "common/base/version.h"
#include "common/model/multipart.h"

namespace mendcast::client {
namespace {

using Copied = Result<std::optional<pb::Object>>;

Copied copy_write(Link& link, const pb::Write& source, Upload copy) {
  const pb::Object& content = source.object();
  if (content.md5().empty()) return std::optional<pb::Object>();
  // A plain source is read and put again if the copy is to be encrypted.
  if (content.has_encryption() == link.data_keys().is_empty()) return std::optional<pb::Object>();
  if (content.has_encryption()) *copy.object.mutable_encryption() = content.encryption();
  copy.object.set_size(content.size());
  copy.object.set_sha256(content.sha256());
  copy.object.set_md5(content.md5());
  copy.object.set_modified_unix_ms(unix_milliseconds());
  TRY(check_object(copy.object));
  pb::BeginPuts wanted;
  wanted.set_count(1);
  wanted.set_bytes(content.size());
  wanted.set_group(source.group());
  wanted.set_copy_of(source.id());
  wanted.set_name(copy.object.name());
  wanted.set_content_bytes(content_bytes(content));
  wanted.set_is_encrypted(content.has_encryption());
  if (const auto upload = parent_upload(copy.object)) wanted.set_upload(upload->path());
  const auto batch = PutBatch::begin(link, wanted, /*has_all_data=*/true);
  if (!batch || !(*batch)->send_copy(source.id(), copy.object) || !(*batch)->sync())
    return std::optional<pb::Object>();
  return std::optional(TRY((*batch)->commit(copy.stop, copy.check)).objects.at(0));
}

// The upload is an ordinary one, so that it is listed and expires if this client dies.
Result<> open_upload(Link& link, const UploadKey& upload, const std::string& key, uint32_t group) {
  pb::BeginPuts wanted;
  wanted.set_count(1);
  wanted.set_group(group);
  const auto batch = TRY(PutBatch::begin(link, wanted, /*has_all_data=*/true));
  pb::Object record = object_named(upload.encode());
  (*record.mutable_headers())[upload_key_header] = key;
  TRY(Writer(link, std::move(record), 0, batch.get()).end({}));
  TRY(batch->sync());
  TRY(batch->commit());
  return {};
}

Copied copy_parts(const Directory& directory, const pb::Object& source, const UploadKey& upload,
                  Upload copy) {
  const UploadKey from = upload_of(source.assembly());
  std::vector<pb::Object> parts = TRY(directory.parts_of(from));
  if (parts.empty() || assemble(from, parts).digest() != source.assembly().digest())
    return std::optional<pb::Object>();
  for (pb::Object& part : parts) {
    const pb::Location original = TRY(directory.locate_part({from, part_number(part)}));
    part.set_name(PartKey{upload, part_number(part)}.encode());
    if (!TRY(copy_write(directory.link(), original.write(), {.object = part, .stop = copy.stop})))
      return std::optional<pb::Object>();
  }
  *copy.object.mutable_assembly() = assemble(upload, parts);
  copy.finish = [&](pb::Object& manifest) {
    set_manifest_digests(manifest, source.md5());
    return Result<>();
  };
  return std::optional(TRY(put_object(directory.link(), copy)));
}

}  // namespace

Copied copy_locally(const Directory& directory, const pb::Write& source, Upload copy) {
  Link& link = directory.link();
  const std::string name = copy.object.name();
  TRY(link.check_name(name));
  if (content_bytes(source.object()) == 0 || link.last_protocol() < protocol::local_copies ||
      source.object().has_encryption() == link.data_keys().is_empty())
    return std::optional<pb::Object>();
  if (copy.check) TRY(evaluate_precondition(link, name, copy.check));
  if (!source.object().has_assembly()) return copy_write(link, source, std::move(copy));

  const size_t slash = name.find('/');
  if (slash == std::string::npos || is_reserved(name)) return std::optional<pb::Object>();
  const UploadKey upload = UploadKey::create(name.substr(0, slash));
  if (!open_upload(link, upload, name.substr(slash + 1), source.group()))
    return std::optional<pb::Object>();
  Copied copied = copy_parts(directory, source.object(), upload, std::move(copy));
  if (copied && *copied) return copied;
  const auto shield = io::Cancellation::suspend();
  best_effort(link.remove({upload.encode()}));
  return copied;
}

}  // namespace mendcast::client
