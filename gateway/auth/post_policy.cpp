#include "gateway/auth/post_policy.h"

#include <nlohmann/json.hpp>

#include <set>

#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// The policy need not mention these fields. A checksum can only make an upload fail.
constexpr std::string_view free_fields =
    "awsaccesskeyid policy signature x-amz-signature x-amz-checksum-* x-ignore-*";

// Returns the access key that has signed the policy.
Result<std::string> check_form_signature(FormFields fields, const Credentials& credentials) {
  const bool is_v4 = fields.contains("x-amz-credential") || fields.contains("x-amz-signature");
  const std::vector<std::string> credential = split(fields["x-amz-credential"], '/');
  const std::string& access_key = is_v4 ? credential[0] : fields["awsaccesskeyid"];
  const std::string& signature = fields[is_v4 ? "x-amz-signature" : "signature"];
  if (access_key.empty() || signature.empty() || fields["policy"].empty() ||
      (is_v4 && (fields["x-amz-algorithm"] != "AWS4-HMAC-SHA256" || credential.size() != 5 ||
                 credential[3] != "s3")))
    return refuse(ErrorCode::InvalidArgument,
                  "a signed form needs policy, and either x-amz-algorithm, x-amz-credential and "
                  "x-amz-signature, or AWSAccessKeyId and signature");
  const std::string secret = TRY(find_secret_key(credentials, access_key));
  const std::string expected =
      is_v4 ? to_hex(hmac("SHA256", signing_key(secret, credential), fields["policy"]))
            : to_base64(hmac("SHA1", secret, fields["policy"]));
  if (constant_time_equals(signature, expected)) return access_key;
  return refuse(ErrorCode::SignatureDoesNotMatch,
                "the policy's signature is wrong; check the secret key");
}

Error malformed_condition() {
  return refuse(
      ErrorCode::InvalidPolicyDocument,
      "a condition is {{\"FIELD\": VALUE}}, [\"eq\" or \"starts-with\", \"$FIELD\", VALUE], or "
      "[\"content-length-range\", MIN, MAX]");
}

// Libraries differ in whether they quote numbers.
std::optional<std::string> scalar_text(const nlohmann::json& value) {
  if (value.is_string()) return value.get<std::string>();
  return value.is_number_integer() ? std::optional(value.dump()) : std::nullopt;
}

// Evaluates the conditions one at a time, and notes which fields they cover.
class ConditionChecker {
 public:
  ConditionChecker(const FormFields& fields, PostPermit& permit)
      : fields_(fields), permit_(permit) {}

  Result<> check(const nlohmann::json& condition) {
    if (condition.is_object() && !condition.empty()) {
      for (const auto& item : condition.items()) TRY(check_field("eq", item.key(), item.value()));
      return {};
    }
    if (!condition.is_array() || condition.size() != 3) return malformed_condition();
    const std::string test = lower_case(scalar_text(condition[0]).value_or(""));
    const std::string first = scalar_text(condition[1]).value_or("");
    if (matches_list(test, "eq starts-with") && first.starts_with('$'))
      return check_field(test, first.substr(1), condition[2]);
    const auto min = parse_number(first),
               max = parse_number(scalar_text(condition[2]).value_or(""));
    if (test != "content-length-range" || !min || !max) return malformed_condition();
    permit_.min_bytes = std::max(permit_.min_bytes, *min);
    permit_.max_bytes = std::min(permit_.max_bytes, *max);
    return {};
  }

  Result<> check_all_are_covered() const {
    for (const auto& [name, value] : fields_) {
      if (!covered_.contains(name) && !matches_list(name, free_fields))
        return refuse(ErrorCode::AccessDenied, "the policy has no condition on the field {}", name);
    }
    return {};
  }

 private:
  Result<> check_field(const std::string& test, const std::string& field,
                       const nlohmann::json& operand) {
    const std::optional<std::string> wanted = scalar_text(operand);
    if (!wanted) return malformed_condition();
    const std::string name = lower_case(field);
    covered_.insert(name);
    const std::string value = fields_.contains(name) ? fields_.at(name) : "";
    // A browser may obey any of several types that are separated by commas.
    const auto starts_well = [&](const std::string& item) {
      return trim(item).starts_with(*wanted);
    };
    if (test == "eq"             ? value == *wanted
        : name == "content-type" ? std::ranges::all_of(split(value, ','), starts_well)
                                 : value.starts_with(*wanted))
      return {};
    return refuse(ErrorCode::AccessDenied,
                  "the field {} does not meet the policy's condition: {} '{}'", name, test,
                  *wanted);
  }

  const FormFields& fields_;
  PostPermit& permit_;
  std::set<std::string> covered_;
};

}  // namespace

Result<PostPermit> check_post_policy(FormFields fields, const std::string& bucket,
                                     const Credentials& credentials, int64_t now_unix_ms) {
  PostPermit permit;
  if (!fields.contains("policy") && !fields.contains("awsaccesskeyid") &&
      !fields.contains("x-amz-credential"))
    return permit;
  permit.caller.access_key = TRY(check_form_signature(fields, credentials));
  permit.caller.rights = credentials.keys.at(permit.caller.access_key).rights;

  const auto policy = nlohmann::json::parse(from_base64(fields["policy"]).value_or(""), nullptr,
                                            /*allow_exceptions=*/false);
  const std::optional<int64_t> expiry =
      policy.contains("expiration") ? parse_xml_date(scalar_text(policy["expiration"]).value_or(""))
                                    : std::nullopt;
  if (!expiry || !policy.contains("conditions") || !policy["conditions"].is_array())
    return refuse(ErrorCode::InvalidPolicyDocument,
                  "a policy is JSON in base64, with a list of conditions and an expiration such as "
                  "2030-01-31T00:00:00Z");
  if (now_unix_ms > *expiry)
    return refuse(ErrorCode::AccessDenied, "the form's policy has expired; sign a new one");

  fields["bucket"] = bucket;
  ConditionChecker checker(fields, permit);
  for (const nlohmann::json& condition : policy["conditions"]) TRY(checker.check(condition));
  TRY(checker.check_all_are_covered());
  return permit;
}

}  // namespace mendcast::s3
