#include "client/gateway/conditions.h"

#include <algorithm>

#include "client/gateway/attributes.h"
#include "client/gateway/encoding.h"
#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

bool lists_etag(const std::string& list, const std::string& etag) {
  return std::ranges::any_of(split(list, ','), [&](const std::string& item) {
    const std::string_view tag = trim(item);
    return tag == "*" || unquote(tag.substr(tag.starts_with("W/") ? 2 : 0)) == unquote(etag);
  });
}

}  // namespace

// An ETag outranks a date, as in RFC 9110.
Precondition weigh_conditions(const Request& request, const std::string& prefix,
                              const pb::Object& object) {
  const std::string etag = etag_of(object);
  const int64_t modified = object.modified_unix_ms() / 1000;
  const std::string match = request.header(prefix + "if-match"),
                    none_match = request.header(prefix + "if-none-match");
  if (match.empty()
          ? modified >
                parse_date(request.header(prefix + "if-unmodified-since")).value_or(INT64_MAX)
          : !lists_etag(match, etag))
    return Precondition::failed;
  if (none_match.empty()
          ? modified <= parse_date(request.header(prefix + "if-modified-since")).value_or(INT64_MIN)
          : lists_etag(none_match, etag))
    return Precondition::not_modified;
  return Precondition::met;
}

Result<std::optional<GetOptions>> parse_range(const std::string& header, uint64_t size) {
  const std::optional<GetOptions> whole;
  if (!header.starts_with("bytes=")) return whole;
  if (header.find(',') != std::string::npos)
    return refuse(Fault::NotImplemented, "a request may ask for one range; send one for each");
  const std::vector<std::string> ends = split(header.substr(6), '-');
  if (ends.size() != 2) return whole;
  std::optional<uint64_t> first = parse_number(ends[0]);
  std::optional<uint64_t> last = ends[1].empty() && first ? UINT64_MAX : parse_number(ends[1]);
  if (ends[0].empty() && last) first = size - std::min(size, *std::exchange(last, UINT64_MAX));
  if (!first || !last || *first > *last) return whole;
  if (*first >= size)
    return refuse(Fault::InvalidRange, "the range lies outside the object, which has {}",
                  counted(size, "byte"));
  return std::optional(GetOptions{*first, std::min(*last, size - 1) - *first + 1});
}

}  // namespace mendcast::s3
