#include "common/model/etag.h"

#include <algorithm>

#include "common/base/bytes.h"
#include "common/base/text.h"
#include "common/model/content.h"

namespace mendcast {

std::string etag_of(const pb::Object& object) {
  // A "-N" suffix tells S3 clients that the ETag is not the MD5 of the content.
  if (object.md5().empty()) return to_hex(object.sha256().substr(0, 16)) + "-1";
  return to_hex(object.md5()) +
         (object.has_assembly() ? "-" + std::to_string(object.assembly().parts()) : "");
}

bool matches_etag_list(const std::string& list, const pb::Object& object, Comparison comparison) {
  return std::ranges::any_of(split(list, ','), [&](const std::string& item) {
    const std::string_view quoted = trim(item);
    const bool is_weak = quoted.starts_with("W/");
    if (is_weak && comparison == Comparison::strong) return false;
    const std::string_view tag = unquote(quoted.substr(is_weak ? 2 : 0));
    return tag == "*" || tag == etag_of(object) ||
           (!tag.empty() && tag == to_hex(content_sha256(object)));
  });
}

}  // namespace mendcast
