#include "gateway/protocol/lifecycle_rules.h"

#include <set>

#include "common/base/text.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/tags.h"

namespace mendcast::s3 {
namespace {

constexpr size_t max_rule_id_characters = 255;
constexpr int64_t max_versions_kept = 100;
constexpr int64_t milliseconds_per_day = 86'400'000;

size_t count_elements(const pugi::xml_node& parent) {
  return std::count_if(parent.begin(), parent.end(), [](const pugi::xml_node& child) {
    return child.type() == pugi::node_element;
  });
}

// Returns 0 if there is no such child.
Result<uint32_t> positive_in(const pugi::xml_node& parent, const char* name,
                             int64_t max = INT32_MAX) {
  const std::optional<int64_t> value = TRY(integer_in(parent, name));
  if (!value || (*value >= 1 && *value <= max)) return static_cast<uint32_t>(value.value_or(0));
  return refuse(ErrorCode::InvalidArgument, "{} in {} must be from 1 to {}", name, parent.name(),
                max);
}

// An unknown condition is refused, because ignoring it would expire more than the client meant.
Result<> parse_filter(const pugi::xml_node& element, pb::LifecycleRule& rule) {
  pugi::xml_node conditions = element.child("Filter");
  if (!element.child("Prefix").empty()) {
    if (!conditions.empty())
      return refuse(ErrorCode::MalformedXML, "a rule may have a Filter or a Prefix, but not both");
    rule.set_form(pb::LifecycleRule::PREFIX_ONLY);
    rule.set_prefix(text_in(element.child("Prefix")));
    return {};
  }
  if (conditions.empty())
    return refuse(ErrorCode::MalformedXML,
                  "a rule needs a Filter; an empty one matches every object");
  if (count_elements(conditions) > 1 || !trim(text_in(conditions)).empty())
    return refuse(ErrorCode::MalformedXML, "a Filter has one condition; put several inside And");
  if (!conditions.child("And").empty()) {
    rule.set_form(pb::LifecycleRule::FILTER_WITH_AND);
    conditions = conditions.child("And");
  }
  TRY(check_children(conditions, "Prefix Tag ObjectSizeGreaterThan ObjectSizeLessThan"));
  if (!conditions.child("Prefix").next_sibling("Prefix").empty())
    return refuse(ErrorCode::MalformedXML, "a rule may have only one Prefix");
  if (!conditions.child("Prefix").empty()) rule.set_prefix(text_in(conditions.child("Prefix")));
  *rule.mutable_tags() = TRY(tags_in_element(conditions, limits::max_tags));
  const auto above = TRY(integer_in(conditions, "ObjectSizeGreaterThan")),
             below = TRY(integer_in(conditions, "ObjectSizeLessThan"));
  if (above.value_or(0) < 0 || above.value_or(0) >= below.value_or(INT64_MAX))
    return refuse(ErrorCode::InvalidArgument, "no object can have a size within the rule's limits");
  if (above) rule.set_larger_than(*above);
  if (below) rule.set_smaller_than(*below);
  return {};
}

Result<> parse_expiration(const pugi::xml_node& expiration, pb::LifecycleRule& rule) {
  if (expiration.empty()) return {};
  TRY(check_children(expiration, "Days Date ExpiredObjectDeleteMarker"));
  rule.set_expiry_days(TRY(positive_in(expiration, "Days")));
  if (!expiration.child("Date").empty()) {
    const std::optional<int64_t> date = parse_xml_date(word_in(expiration, "Date"));
    if (!date || *date % milliseconds_per_day != 0)
      return refuse(ErrorCode::InvalidArgument,
                    "Date must be a midnight in UTC, such as 2030-01-31T00:00:00Z");
    rule.set_expiry_unix_ms(*date);
  }
  if (const auto markers = TRY(boolean_in(expiration, "ExpiredObjectDeleteMarker")))
    rule.set_expires_lone_markers(*markers);
  if (count_elements(expiration) == 0 || int{rule.expiry_days() > 0} +
                                                 int{rule.has_expiry_unix_ms()} +
                                                 int{rule.expires_lone_markers()} >
                                             1)
    return refuse(ErrorCode::MalformedXML,
                  "Expiration needs one of Days, Date and ExpiredObjectDeleteMarker");
  return {};
}

Result<> parse_actions(const pugi::xml_node& element, pb::LifecycleRule& rule) {
  const pugi::xml_node expiration = element.child("Expiration"),
                       noncurrent = element.child("NoncurrentVersionExpiration"),
                       uploads = element.child("AbortIncompleteMultipartUpload");
  if (expiration.empty() && noncurrent.empty() && uploads.empty())
    return refuse(ErrorCode::InvalidRequest, "a rule needs at least one action");
  TRY(parse_expiration(expiration, rule));
  TRY(check_children(noncurrent, "NoncurrentDays NewerNoncurrentVersions"));
  rule.set_noncurrent_days(TRY(positive_in(noncurrent, "NoncurrentDays")));
  rule.set_noncurrent_versions_kept(
      TRY(positive_in(noncurrent, "NewerNoncurrentVersions", max_versions_kept)));
  rule.set_upload_days(TRY(positive_in(uploads, "DaysAfterInitiation")));
  if (noncurrent.empty() != (rule.noncurrent_days() == 0) ||
      uploads.empty() != (rule.upload_days() == 0))
    return refuse(ErrorCode::MalformedXML,
                  "an action lacks its NoncurrentDays or DaysAfterInitiation");
  const bool looks_at_objects =
      !rule.tags().empty() || rule.has_larger_than() || rule.has_smaller_than();
  if (looks_at_objects && (rule.upload_days() > 0 || rule.expires_lone_markers()))
    return refuse(ErrorCode::InvalidRequest,
                  "a rule for uploads or delete markers cannot filter by tag or size");
  return {};
}

Result<pb::LifecycleRule> parse_lifecycle_rule(const pugi::xml_node& element) {
  if (!element.child("Transition").empty() || !element.child("NoncurrentVersionTransition").empty())
    return refuse(ErrorCode::NotImplemented,
                  "there is only one storage class, so a rule cannot have transitions");
  TRY(check_children(element,
                     "ID Status Filter Prefix Expiration NoncurrentVersionExpiration "
                     "AbortIncompleteMultipartUpload"));
  pb::LifecycleRule rule;
  rule.set_id(text_in(element.child("ID")));
  if (rule.id().empty()) rule.set_id(to_hex(random_id()));
  if (!is_utf8(rule.id()) || characters(rule.id()) > max_rule_id_characters)
    return refuse(ErrorCode::InvalidArgument, "a rule's ID has at most {} characters",
                  max_rule_id_characters);
  const std::string status = word_in(element, "Status");
  if (status != "Enabled" && status != "Disabled")
    return refuse(ErrorCode::MalformedXML, "a rule's Status must be Enabled or Disabled");
  rule.set_is_enabled(status == "Enabled");
  TRY(parse_filter(element, rule));
  TRY(parse_actions(element, rule));
  return rule;
}

void add_filter(XmlNode element, const pb::LifecycleRule& rule) {
  if (rule.form() != pb::LifecycleRule::PREFIX_ONLY) element = element.child("Filter");
  if (rule.form() == pb::LifecycleRule::FILTER_WITH_AND) element = element.child("And");
  if (rule.has_prefix()) element.add("Prefix", rule.prefix());
  add_tags(element, rule.tags());
  if (rule.has_larger_than()) element.add("ObjectSizeGreaterThan", rule.larger_than());
  if (rule.has_smaller_than()) element.add("ObjectSizeLessThan", rule.smaller_than());
}

void add_actions(XmlNode element, const pb::LifecycleRule& rule) {
  if (rule.expiry_days() > 0 || rule.has_expiry_unix_ms() || rule.has_expires_lone_markers()) {
    XmlNode expiration = element.child("Expiration");
    if (rule.expiry_days() > 0) expiration.add("Days", rule.expiry_days());
    if (rule.has_expiry_unix_ms()) expiration.add("Date", xml_date(rule.expiry_unix_ms()));
    if (rule.has_expires_lone_markers())
      expiration.add("ExpiredObjectDeleteMarker", rule.expires_lone_markers());
  }
  if (rule.noncurrent_days() > 0) {
    XmlNode noncurrent =
        element.child("NoncurrentVersionExpiration").add("NoncurrentDays", rule.noncurrent_days());
    if (rule.noncurrent_versions_kept() > 0)
      noncurrent.add("NewerNoncurrentVersions", rule.noncurrent_versions_kept());
  }
  if (rule.upload_days() > 0)
    element.child("AbortIncompleteMultipartUpload").add("DaysAfterInitiation", rule.upload_days());
}

}  // namespace

Result<pb::BucketSettings::Lifecycle> parse_lifecycle(const std::string& body) {
  const pugi::xml_document document = TRY(parse_xml(body, "LifecycleConfiguration"));
  const pugi::xml_node root = document.document_element();
  TRY(check_children(root, "Rule"));
  if (count_elements(root) == 0 || count_elements(root) > limits::max_lifecycle_rules)
    return refuse(ErrorCode::MalformedXML, "a configuration has 1 to {} rules",
                  limits::max_lifecycle_rules);
  pb::BucketSettings::Lifecycle lifecycle;
  std::set<std::string> ids;
  for (const pugi::xml_node& element : root.children("Rule")) {
    const pb::LifecycleRule& rule = *lifecycle.add_rules() = TRY(parse_lifecycle_rule(element));
    if (!ids.insert(rule.id()).second)
      return refuse(ErrorCode::InvalidArgument, "two rules have the ID '{}'", rule.id());
  }
  return lifecycle;
}

XmlDocument lifecycle_document(const pb::BucketSettings::Lifecycle& lifecycle) {
  XmlDocument document("LifecycleConfiguration");
  for (const pb::LifecycleRule& rule : lifecycle.rules()) {
    XmlNode element = document.child("Rule").add("ID", rule.id());
    add_filter(element, rule);
    add_actions(element.add("Status", rule.is_enabled() ? "Enabled" : "Disabled"), rule);
  }
  return document;
}

}  // namespace mendcast::s3
