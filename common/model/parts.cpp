#include "common/model/parts.h"

#include "common/base/crypto.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

constexpr size_t number_digits = 5;

std::string reserved(char kind, const std::string& rest) {
  return std::string{'\xff', kind} + rest;
}

}  // namespace

Result<> check_stored_name(std::string_view name) {
  return check_object_name(name.substr(is_reserved(name) ? 1 : 0));
}

std::string bucket_record(const std::string& bucket) { return reserved('b', bucket); }
std::string upload_record(const std::string& upload) { return reserved('u', upload); }
std::string cors_record(const std::string& bucket) { return reserved('c', bucket); }
std::string parts_prefix(const std::string& upload) { return reserved('p', upload + "/"); }

std::string part_name(const std::string& upload, uint32_t number) {
  return fmt::format("{}{:0{}}", parts_prefix(upload), number, number_digits);
}

std::string new_staging_upload(const std::string& upload) {
  return staging_mark + to_hex(random_bytes(8)) + "/" + original_upload(upload);
}

std::string original_upload(const std::string& upload) {
  return upload.starts_with(staging_mark) ? upload.substr(upload.find('/') + 1) : upload;
}

uint32_t part_number(const pb::Object& part) {
  return parse_number(split(part.name(), '/').back()).value_or(0);
}

std::string upload_behind(const pb::Object& object) {
  const std::string& name = object.name();
  return name.starts_with(reserved('p', "")) ? name.substr(2, name.rfind('/') - 2)
                                             : object.assembly().upload();
}

std::string upload_held_by(const pb::Object& object) {
  return object.name().starts_with(upload_record("")) ? object.name().substr(2)
                                                      : object.assembly().upload();
}

pb::Assembly assemble(const std::string& upload, const std::vector<pb::Object>& parts) {
  pb::Assembly assembly;
  assembly.set_upload(upload);
  Digest digest;
  bool regular = true;
  for (const pb::Object& part : parts) {
    assembly.set_parts(assembly.parts() + 1);
    assembly.set_size(assembly.size() + part.size());
    digest.add(bytes_of(part.name() + part.sha256()));
    regular = regular && part_number(part) == assembly.parts() &&
              (&part == &parts.back() || part.size() == parts[0].size());
  }
  if (regular) assembly.set_part_bytes(parts[0].size());
  assembly.set_digest(digest.finish());
  return assembly;
}

}  // namespace mendcast
