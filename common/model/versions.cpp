#include "common/model/versions.h"

#include <charconv>

#include "common/base/error.h"

namespace mendcast {
namespace {

constexpr size_t order_digits = 16;
constexpr size_t version_id_digits = 32;

}  // namespace

// Two histories may use the same order, so the id also has the random end of the write's id.
std::string new_version_id(uint64_t order, const Id& write) {
  return fmt::format("{:016x}{}", ~order, to_hex(write.substr(id_bytes / 2)));
}

bool is_version_id(std::string_view id) {
  return id == null_version || (id.size() == version_id_digits &&
                                id.find_first_not_of("0123456789abcdef") == std::string_view::npos);
}

uint64_t order_of_version(std::string_view id) {
  const std::string_view digits = id.substr(0, order_digits);
  uint64_t complement = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), complement, 16);
  return ~complement;
}

std::string display_name(std::string_view name) {
  const std::string id = version_in(name);
  return is_version_id(id) ? plain_name(name) + "?versionId=" + id : std::string(name);
}

pb::Object as_in_shards(pb::Object object) {
  object.set_name(plain_name(object.name()));
  object.clear_version();
  object.clear_lock();
  if (object.has_encryption()) object.mutable_encryption()->Clear();
  return object;
}

bool are_defaults(pb::BucketSettings settings) {
  settings.clear_revision();
  return settings.ByteSizeLong() == 0;
}

}  // namespace mendcast
