#include "common/model/multipart.h"

#include "common/base/crypto.h"

namespace mendcast {
namespace {

std::optional<UploadKey> upload_of_manifest(const pb::Object& object) {
  if (object.assembly().upload().empty()) return std::nullopt;
  return upload_of(object.assembly());
}

}  // namespace

uint32_t part_number(const pb::Object& part) {
  const std::optional<PartKey> key = parse_as<PartKey>(part.name());
  return key ? key->number : 0;
}

std::string upload_sort_key(const pb::Object& object) {
  const std::optional<UploadKey> upload = parse_as<UploadKey>(object.name());
  const auto key = object.headers().find(upload_key_header);
  if (!upload || upload->is_staging() || key == object.headers().end()) return {};
  return upload->bucket() + "/" + key->second + '\0' + upload->id();
}

pb::Object as_listed_upload(const pb::Object& record) {
  pb::Object listed;
  listed.set_name(upload_sort_key(record));
  listed.set_modified_unix_ms(record.modified_unix_ms());
  return listed;
}

std::optional<UploadKey> parent_upload(const pb::Object& object) {
  const std::optional<PartKey> part = parse_as<PartKey>(object.name());
  return part ? part->upload : upload_of_manifest(object);
}

std::optional<UploadKey> owned_upload(const pb::Object& object) {
  const std::optional<UploadKey> record = parse_as<UploadKey>(object.name());
  return record ? record : upload_of_manifest(object);
}

void set_manifest_digests(pb::Object& manifest, const std::string& md5) {
  manifest.clear_sha256();
  manifest.set_md5(md5);
  if (manifest.has_encryption()) manifest.mutable_encryption()->mutable_secrets()->Clear();
}

pb::Assembly assemble(const UploadKey& upload, const std::vector<pb::Object>& parts) {
  pb::Assembly assembly;
  assembly.set_upload(upload.path());
  Digest digest;
  bool regular = true;
  for (const pb::Object& part : parts) {
    assembly.set_parts(assembly.parts() + 1);
    assembly.set_size(assembly.size() + content_bytes(part));
    digest.add(bytes_of(part.name() + part.sha256()));
    regular = regular && part_number(part) == assembly.parts() &&
              (&part == &parts.back() || content_bytes(part) == content_bytes(parts[0]));
  }
  if (regular) assembly.set_part_bytes(content_bytes(parts[0]));
  assembly.set_digest(digest.finish());
  return assembly;
}

}  // namespace mendcast
