#include "gateway/protocol/conditions.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/model/etag.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {

// A condition on the ETag takes precedence over one on the date, as in RFC 9110.
ConditionResult evaluate_conditions(const Request& request, const std::string& prefix,
                                    const pb::Object& object) {
  const int64_t modified = object.modified_unix_ms() / 1000;
  const std::string match = request.header(prefix + "if-match"),
                    none_match = request.header(prefix + "if-none-match");
  if (match.empty()
          ? modified >
                parse_date(request.header(prefix + "if-unmodified-since")).value_or(INT64_MAX)
          : !matches_etag_list(match, object, Comparison::strong))
    return ConditionResult::failed;
  if (none_match.empty()
          ? modified <= parse_date(request.header(prefix + "if-modified-since")).value_or(INT64_MIN)
          : matches_etag_list(none_match, object, Comparison::weak))
    return ConditionResult::not_modified;
  return ConditionResult::met;
}

Condition write_condition(const Request& request) {
  Condition condition;
  if (request.headers.contains("if-match")) condition.if_match = request.header("if-match");
  if (request.headers.contains("if-none-match"))
    condition.if_none_match = request.header("if-none-match");
  return condition;
}

Result<std::optional<GetOptions>> parse_range(const std::string& header, uint64_t size) {
  const std::optional<GetOptions> whole;
  if (!header.starts_with("bytes=")) return whole;
  const std::vector<std::string> ends = split(header.substr(6), '-');
  if (ends.size() != 2) return whole;
  std::optional<uint64_t> first = parse_number(ends[0]);
  std::optional<uint64_t> last = ends[1].empty() && first ? UINT64_MAX : parse_number(ends[1]);
  if (ends[0].empty() && last) {  // "bytes=-N" asks for the last N bytes.
    first = size - std::min(size, *last);
    last = UINT64_MAX;
  }
  if (!first || !last || *first > *last) return whole;
  if (*first >= size)
    return refuse(ErrorCode::InvalidRange, "the range lies outside the object, which has {}",
                  counted(size, "byte"));
  return std::optional(GetOptions{*first, std::min(*last, size - 1) - *first + 1});
}

}  // namespace mendcast::s3
