#include "gateway/protocol/cors_rules.h"

#include <algorithm>

#include "common/base/text.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

constexpr std::array cors_elements = {
    "AllowedHeader", "AllowedMethod", "AllowedOrigin", "ExposeHeader", "ID", "MaxAgeSeconds"};

Result<> check_cors_value(const std::string& element, const std::string& value) {
  if (element == "AllowedMethod" && !matches_list(value, "GET HEAD PUT POST DELETE"))
    return refuse(ErrorCode::InvalidRequest,
                  "an AllowedMethod must be GET, HEAD, PUT, POST or DELETE");
  if (element == "MaxAgeSeconds" && !parse_number(value))
    return refuse(ErrorCode::MalformedXML, "MaxAgeSeconds must be a number");
  if (is_valid_header_value(value) && std::ranges::count(value, '*') <= 1) return {};
  return refuse(ErrorCode::InvalidRequest, "{} may have at most one *, and no control characters",
                element);
}

// Returns true if `text` matches one of `patterns`, ignoring case. A pattern may contain one "*".
bool matches_any(const std::vector<std::string>& patterns, std::string_view text) {
  const std::string lowered = lower_case(std::string(trim(text)));
  return std::ranges::any_of(patterns, [&](const std::string& pattern) {
    const std::vector<std::string> ends = split(lower_case(pattern), '*');
    return ends.size() == 1 ? lowered == ends[0]
                            : lowered.size() + 1 >= pattern.size() &&
                                  lowered.starts_with(ends[0]) && lowered.ends_with(ends[1]);
  });
}

}  // namespace

Result<CorsRules> CorsRules::parse(const std::string& xml) {
  const pugi::xml_document parsed = TRY(parse_xml(xml, "CORSConfiguration"));
  CorsRules all;
  for (const pugi::xml_node& node : parsed.document_element().children("CORSRule")) {
    Rule& rule = all.rules_.emplace_back();
    for (const char* element : cors_elements) {
      std::vector<std::string>& values = rule[element];
      for (const pugi::xml_node& value : node.children(element))
        TRY(check_cors_value(element, values.emplace_back(trim(text_in(value)))));
    }
    if (rule["AllowedMethod"].empty() || rule["AllowedOrigin"].empty())
      return refuse(ErrorCode::MalformedXML,
                    "a CORSRule needs an AllowedMethod and an AllowedOrigin");
  }
  if (all.rules_.empty()) return refuse(ErrorCode::MalformedXML, "the document has no CORSRule");
  return all;
}

XmlDocument CorsRules::document() const {
  XmlDocument result("CORSConfiguration");
  for (const Rule& rule : rules_) {
    XmlNode node = result.child("CORSRule");
    for (const auto& [element, values] : rule) {
      for (const std::string& value : values) node.add(element, value);
    }
  }
  return result;
}

http::Headers CorsRules::allow(const std::string& origin, const std::string& method,
                               const std::string& request_headers) const {
  for (const Rule& rule : rules_) {
    const auto is_allowed = [&](const std::string& name) {
      return trim(name).empty() || matches_any(rule.at("AllowedHeader"), name);
    };
    if (!matches_any(rule.at("AllowedOrigin"), origin) ||
        !matches_any(rule.at("AllowedMethod"), method) ||
        !std::ranges::all_of(split(request_headers, ','), is_allowed))
      continue;
    const bool is_for_all = std::ranges::count(rule.at("AllowedOrigin"), "*") > 0;
    http::Headers headers = {{"access-control-allow-origin", is_for_all ? "*" : origin},
                             {"access-control-allow-credentials", is_for_all ? "" : "true"},
                             {"access-control-allow-methods", join(rule.at("AllowedMethod"))},
                             {"access-control-allow-headers", request_headers},
                             {"access-control-expose-headers", join(rule.at("ExposeHeader"))},
                             {"access-control-max-age", join(rule.at("MaxAgeSeconds"))}};
    std::erase_if(headers, [](const auto& header) { return header.second.empty(); });
    return headers;
  }
  return {};
}

}  // namespace mendcast::s3
