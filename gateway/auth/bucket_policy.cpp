#include "gateway/auth/bucket_policy.h"

#include <nlohmann/json.hpp>

#include <algorithm>

#include "common/base/limits.h"
#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// A policy may give one value wherever it may give a list. Nothing is copied, because copying
// recurses as deep as the client has nested its JSON.
std::vector<const nlohmann::json*> items_of(const nlohmann::json& parent, const char* name) {
  std::vector<const nlohmann::json*> items;
  if (!parent.contains(name)) return items;
  if (!parent[name].is_array()) return {&parent[name]};
  for (const nlohmann::json& item : parent[name]) items.push_back(&item);
  return items;
}

bool has_only(const nlohmann::json& parent, const char* name, std::string_view word) {
  const auto items = items_of(parent, name);
  return !items.empty() && std::ranges::all_of(items, [&](const nlohmann::json* item) {
    return item->is_string() && lower_case(item->get<std::string>()) == word;
  });
}

bool is_public_read(const nlohmann::json& statement) {
  for (const auto& field : statement.items()) {
    if (!matches_list(field.key(), "Sid Effect Principal Action Resource")) return false;
  }
  const bool is_for_anybody =
      has_only(statement, "Principal", "*") ||
      (statement.contains("Principal") && statement["Principal"].size() == 1 &&
       has_only(statement["Principal"], "AWS", "*"));
  return is_for_anybody && has_only(statement, "Effect", "allow") &&
         has_only(statement, "Action", "s3:getobject");
}

Error unsupported_policy() {
  return refuse(
      ErrorCode::NotImplemented,
      "a policy can only allow s3:GetObject to the principal *, on keys or on prefixes that "
      "end in *; give other rights in the gateway's --credentials");
}

}  // namespace

Result<BucketPolicy> BucketPolicy::parse(const std::string& json, const std::string& bucket) {
  if (json.size() > limits::policy_bytes)
    return refuse(ErrorCode::MalformedPolicy, "a policy may have at most {} bytes",
                  limits::policy_bytes);
  const auto document = nlohmann::json::parse(json, nullptr, /*allow_exceptions=*/false);
  const auto statements = items_of(document, "Statement");
  if (statements.empty() || !std::ranges::all_of(statements, &nlohmann::json::is_object))
    return refuse(ErrorCode::MalformedPolicy,
                  "a policy is a JSON object with at least one Statement");

  BucketPolicy policy;
  const std::string root = "arn:aws:s3:::" + bucket + "/";
  for (const nlohmann::json* statement : statements) {
    if (!is_public_read(*statement)) return unsupported_policy();
    const size_t earlier = policy.patterns_.size();
    for (const nlohmann::json* resource : items_of(*statement, "Resource")) {
      const std::string name = resource->is_string() ? resource->get<std::string>() : "";
      if (name + "/" == root) continue;  // The action does not apply to the bucket itself.
      if (!name.starts_with(root))
        return refuse(ErrorCode::MalformedPolicy, "every Resource must begin with {}", root);
      if (name.find('*') < name.size() - 1 || name.find('?') != std::string::npos ||
          name.find("${") != std::string::npos)
        return unsupported_policy();
      policy.patterns_.push_back(name.substr(root.size()));
    }
    if (policy.patterns_.size() == earlier)
      return refuse(ErrorCode::MalformedPolicy, "a Statement needs a Resource such as {}*", root);
  }
  return policy;
}

bool BucketPolicy::lets_anybody_read(const std::string& key) const {
  return std::ranges::any_of(patterns_, [&](std::string_view pattern) {
    return pattern.ends_with('*') ? key.starts_with(pattern.substr(0, pattern.size() - 1))
                                  : key == pattern;
  });
}

}  // namespace mendcast::s3
