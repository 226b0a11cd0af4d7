#include "gateway/protocol/locks.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

constexpr int64_t max_retention_years = 100;
constexpr int64_t max_retention_days = 365 * max_retention_years;

const std::string mode_header = "x-amz-object-lock-mode";
const std::string until_header = "x-amz-object-lock-retain-until-date";
const std::string hold_header = "x-amz-object-lock-legal-hold";

Result<pb::Lock::Mode> parse_mode(const std::string& text, ErrorCode code) {
  if (text == "GOVERNANCE") return pb::Lock::GOVERNANCE;
  if (text == "COMPLIANCE") return pb::Lock::COMPLIANCE;
  return refuse(code, "the retention mode must be GOVERNANCE or COMPLIANCE");
}

Result<pb::Lock> retention_of(const std::string& mode, const std::string& until, ErrorCode code) {
  pb::Lock lock;
  if (mode.empty() && until.empty()) return lock;
  lock.set_mode(TRY(parse_mode(mode, code)));
  const std::optional<int64_t> time = parse_xml_date(until);
  if (!time)
    return refuse(code, "a retention needs the date of its end, such as 2030-01-31T00:00:00Z");
  if (*time <= unix_milliseconds())
    return refuse(ErrorCode::InvalidArgument, "the retention must end in the future");
  lock.set_retain_until_unix_ms(*time);
  return lock;
}

}  // namespace

Result<pb::Lock> lock_in_headers(const Request& request) {
  pb::Lock lock = TRY(retention_of(request.header(mode_header), request.header(until_header),
                                   ErrorCode::InvalidArgument));
  const std::string hold = request.header(hold_header);
  if (hold == "ON") lock.set_legal_hold(true);
  if (hold.empty() || hold == "ON" || lower_case(hold) == "off") return lock;
  return refuse(ErrorCode::InvalidArgument, "{} must be ON or OFF", hold_header);
}

http::Headers lock_headers(const pb::Lock& lock) {
  http::Headers headers;
  if (lock.has_legal_hold()) headers[hold_header] = lock.legal_hold() ? "ON" : "OFF";
  if (lock.mode() == pb::Lock::NONE) return headers;
  headers[mode_header] = pb::Lock::Mode_Name(lock.mode());
  headers[until_header] = exact_xml_date(lock.retain_until_unix_ms());
  return headers;
}

Result<pb::Lock> parse_retention(const std::string& body) {
  const pugi::xml_document document = TRY(parse_xml(body, "Retention"));
  const pugi::xml_node root = document.document_element();
  TRY(check_children(root, "Mode RetainUntilDate"));
  return retention_of(word_in(root, "Mode"), word_in(root, "RetainUntilDate"),
                      ErrorCode::MalformedXML);
}

XmlDocument retention_document(const pb::Lock& lock) {
  XmlDocument document("Retention");
  document.add("Mode", pb::Lock::Mode_Name(lock.mode()))
      .add("RetainUntilDate", exact_xml_date(lock.retain_until_unix_ms()));
  return document;
}

Result<bool> parse_legal_hold(const std::string& body) {
  const std::string status =
      word_in(TRY(parse_xml(body, "LegalHold")).document_element(), "Status");
  if (status == "ON" || status == "OFF") return status == "ON";
  return refuse(ErrorCode::MalformedXML, "a legal hold's Status must be ON or OFF");
}

XmlDocument legal_hold_document(bool is_on) {
  XmlDocument document("LegalHold");
  document.add("Status", is_on ? "ON" : "OFF");
  return document;
}

Result<ObjectLock> parse_object_lock(const std::string& body) {
  const pugi::xml_document document = TRY(parse_xml(body, "ObjectLockConfiguration"));
  const pugi::xml_node root = document.document_element();
  TRY(check_children(root, "ObjectLockEnabled Rule"));
  if (word_in(root, "ObjectLockEnabled") != "Enabled")
    return refuse(ErrorCode::MalformedXML,
                  "ObjectLockEnabled must be Enabled; object lock cannot be turned off");
  ObjectLock configuration;
  if (root.child("Rule").empty()) return configuration;

  const pugi::xml_node standard = root.child("Rule").child("DefaultRetention");
  TRY(check_children(standard, "Mode Days Years"));
  configuration.set_mode(TRY(parse_mode(word_in(standard, "Mode"), ErrorCode::MalformedXML)));
  const std::optional<int64_t> days = TRY(integer_in(standard, "Days")),
                               years = TRY(integer_in(standard, "Years"));
  if (days.has_value() == years.has_value())
    return refuse(ErrorCode::MalformedXML, "a default retention needs either Days or Years");
  if (days.value_or(1) < 1 || years.value_or(1) < 1 || days > max_retention_days ||
      years > max_retention_years)
    return refuse(ErrorCode::InvalidRetentionPeriod,
                  "a default retention lasts from 1 day to {} years", max_retention_years);
  configuration.set_days(days.value_or(0));
  configuration.set_years(years.value_or(0));
  return configuration;
}

XmlDocument object_lock_document(const ObjectLock& configuration) {
  XmlDocument document("ObjectLockConfiguration");
  document.add("ObjectLockEnabled", "Enabled");
  if (configuration.mode() == pb::Lock::NONE) return document;
  document.child("Rule")
      .child("DefaultRetention")
      .add("Mode", pb::Lock::Mode_Name(configuration.mode()))
      .add(configuration.days() > 0 ? "Days" : "Years",
           configuration.days() + configuration.years());
  return document;
}

}  // namespace mendcast::s3
