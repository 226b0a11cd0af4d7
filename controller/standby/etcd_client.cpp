#include "controller/standby/etcd_client.h"

#include <nlohmann/json.hpp>

#include <algorithm>
#include <array>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/rpc/socket.h"

namespace mendcast::etcd {
namespace {

using Json = nlohmann::json;

constexpr Duration lease_timeout = 1s;
constexpr size_t max_reason_bytes = 300;

// Returns a field, or null if it is absent. etcd omits fields that are zero, false or empty, and
// encodes 64-bit numbers as strings.
const Json& field(const Json& object, const char* name) {
  static const Json absent;
  return object.is_object() && object.contains(name) ? object.at(name) : absent;
}

std::string text_field(const Json& object, const char* name) {
  const Json& found = field(object, name);
  return found.is_string() ? found.get<std::string>() : "";
}

int64_t number_field(const Json& object, const char* name) {
  return static_cast<int64_t>(parse_number(text_field(object, name)).value_or(0));
}

Json read_json(const std::string& text) { return Json::parse(text, nullptr, false); }

Json condition_json(const std::string& prefix, const Condition& condition) {
  Json json = {{"key", to_base64(prefix + condition.key)}, {"result", "EQUAL"}};
  json["target"] = condition.value ? "VALUE" : "CREATE";
  if (condition.value) json["value"] = to_base64(*condition.value);
  if (!condition.value) json["create_revision"] = std::to_string(condition.created);
  return json;
}

Json operation_json(const std::string& prefix, const Operation& operation) {
  Json json = {{"key", to_base64(prefix + operation.key)}};
  if (!operation.end.empty()) json["range_end"] = to_base64(prefix + operation.end);
  if (!operation.value.empty()) json["value"] = to_base64(operation.value);
  if (operation.lease != 0) json["lease"] = std::to_string(operation.lease);
  if (operation.limit != 0) json["limit"] = std::to_string(operation.limit);
  if (operation.keys_only) json["keys_only"] = true;
  return json;
}

Json operations_json(const std::string& prefix, const std::vector<Operation>& operations) {
  static constexpr std::array names = {"request_range", "request_put", "request_delete_range"};
  Json all = Json::array();
  for (const Operation& operation : operations) {
    all.push_back(
        {{names.at(static_cast<size_t>(operation.kind)), operation_json(prefix, operation)}});
  }
  return all;
}

std::vector<Pair> pairs_in(const std::string& prefix, const Json& range) {
  std::vector<Pair> pairs;
  for (const Json& pair : field(range, "kvs")) {
    const std::string key = from_base64(text_field(pair, "key")).value_or("");
    pairs.push_back({key.substr(std::min(key.size(), prefix.size())),
                     from_base64(text_field(pair, "value")).value_or(""),
                     number_field(pair, "create_revision"), number_field(pair, "lease")});
  }
  return pairs;
}

// Returns etcd's reason for a failure, or an empty string if the request succeeded. A streaming
// call nests the reason, and can fail with status 200. What the HTTP server refuses is plain text.
std::string reason_in(const Transport::Reply& reply) {
  if (reply.status == 200 && !reply.body.starts_with(R"({"error")")) return "";
  const Json json = read_json(reply.body);
  std::string reason = text_field(json, "message");
  if (reason.empty()) reason = text_field(field(json, "error"), "message");
  if (reason.empty()) reason = trim(reply.body);
  if (reason.empty()) reason = fmt::format("HTTP status {}", reply.status);
  return escape(reason.substr(0, max_reason_bytes));
}

// A reason for which etcd refuses requests. etcd's status codes are too coarse to tell these apart,
// so its own clients compare the text too.
struct Refusal {
  std::string_view text;
  ErrorKind kind;
  std::string_view remedy;
  bool wants_login = false;  // A new token may help.
};

constexpr std::string_view login_remedy = "give --etcd-login-file a valid USER:PASSWORD of etcd";
constexpr std::array refusals = {
    Refusal{"database space exceeded", ErrorKind::no_space,
            "raise etcd's --quota-backend-bytes or compact and defragment it, and then run "
            "etcdctl alarm disarm"},
    Refusal{"user name is empty", ErrorKind::denied, login_remedy, true},
    Refusal{"authentication failed", ErrorKind::denied, login_remedy},
    Refusal{"invalid auth token", ErrorKind::unavailable, "try again", true},
    Refusal{"revision of auth store is old", ErrorKind::unavailable, "try again", true},
    Refusal{"permission denied", ErrorKind::denied,
            "let the user in --etcd-login-file read and write the keys under --etcd-prefix", true},
    Refusal{"CommonName", ErrorKind::denied,
            "give --etcd-cert a certificate with no common name, and use --etcd-login-file"},
    Refusal{"page not found", ErrorKind::unavailable,
            "check --etcd, and set enable-grpc-gateway in etcd's configuration"},
};

const Refusal* refusal_for(const std::string& reason) {
  const auto found = std::ranges::find_if(refusals, [&](const Refusal& refusal) {
    return reason.find(refusal.text) != std::string::npos;
  });
  return found == refusals.end() ? nullptr : &*found;
}

Error error_for(const std::string& url, long status, const std::string& reason) {
  if (const Refusal* refusal = refusal_for(reason)) {
    return fail(refusal->kind, "etcd refused the request: {}; {} ({})", reason, refusal->remedy,
                url);
  }
  // The gateway is itself a client of its member, and shows it the member's own certificate.
  if (status == 503 && url.starts_with("https:") &&
      reason.find("connection") != std::string::npos) {
    return fail(ErrorKind::unavailable,
                "etcd's gateway cannot connect to etcd; if that lasts, check that etcd's server "
                "certificate allows clientAuth ({}: {})",
                url, reason);
  }
  if (status / 100 != 4) return unreachable(url, reason);
  return fail(ErrorKind::unavailable, "etcd refused the request: {} ({})", reason, url);
}

Error not_etcd(const std::string& url) {
  return fail(ErrorKind::unavailable, "{} does not answer as etcd does; check --etcd", url);
}

}  // namespace

Result<std::vector<std::string>> parse_urls(const std::string& text) {
  std::vector<std::string> urls;
  for (const std::string& item : split(text, ',')) {
    std::string url(trim_spaces(item));
    if (url.ends_with('/')) url.pop_back();
    if ((!url.starts_with("http://") && !url.starts_with("https://")) ||
        !check_host_port(host_port_of(url))) {
      return fail(ErrorKind::invalid,
                  "'{}' is not a URL of etcd; write it like http://10.0.0.1:2379", escape(item));
    }
    urls.push_back(url);
  }
  return urls;
}

std::string host_port_of(const std::string& url) { return url.substr(url.find("//") + 2); }

// Sends a request to the current etcd member. If that fails quickly, the next member is tried. Once
// half of `timeout` has passed, a failure ends the call.
Result<std::string> Client::call(const std::string& path, const std::string& body,
                                 Duration timeout) {
  if (auto latest = settings_.credentials->current(); latest != credentials_) {
    credentials_ = std::move(latest);
    transport_ = std::make_unique<Transport>(*credentials_);
    token_.clear();
  }
  const Time deadline = Clock::now() + timeout / 2;
  Error problem{ErrorKind::unavailable};
  for (size_t tries = 1;; ++tries) {
    Result<std::string> reply = call_member(path, body, timeout);
    if (reply || reply.error().kind == ErrorKind::no_space) return reply;
    // A refusal says more than the failure of a member that happens to be down.
    if (problem.kind != ErrorKind::denied) problem = reply.error();
    member_ = (member_ + 1) % settings_.urls.size();
    // A member does not answer at all to a token from its future, such as one that was issued
    // before etcd was restored.
    token_.clear();
    if (tries == settings_.urls.size() || Clock::now() >= deadline) return problem;
  }
}

// Logs in only when the member asks for it. That covers a token that has expired or was lost in a
// restart, and lets etcd's users be turned on and off while the controller runs.
Result<std::string> Client::call_member(const std::string& path, const std::string& body,
                                        Duration timeout) {
  const std::string& url = settings_.urls[member_];
  Transport::Reply reply = TRY(transport_->post(url + path, body, token_, timeout, stop_));
  const Refusal* refusal = refusal_for(reason_in(reply));
  if (refusal != nullptr && refusal->wants_login && !credentials_->user.empty()) {
    const Json login = {{"name", credentials_->user}, {"password", credentials_->password}};
    reply = TRY(
        transport_->post(url + "/v3/auth/authenticate", login.dump(), "", default_timeout, stop_));
    token_ = escape(text_field(read_json(reply.body), "token"));
    if (!token_.empty() || reason_in(reply).ends_with("authentication is not enabled"))
      reply = TRY(transport_->post(url + path, body, token_, timeout, stop_));
  }
  if (const std::string reason = reason_in(reply); !reason.empty())
    return error_for(url, reply.status, reason);
  return std::move(reply.body);
}

Result<std::vector<Pair>> Client::get(const Operation& range, Duration timeout) {
  const Json reply =
      read_json(TRY(call("/v3/kv/range", operation_json(settings_.prefix, range).dump(), timeout)));
  if (!field(reply, "header").is_object()) return not_etcd(settings_.urls[member_]);
  return pairs_in(settings_.prefix, reply);
}

Result<Outcome> Client::transact(const std::vector<Condition>& conditions,
                                 const std::vector<Operation>& then,
                                 const std::vector<Operation>& otherwise) {
  Json request = {{"compare", Json::array()},
                  {"success", operations_json(settings_.prefix, then)},
                  {"failure", operations_json(settings_.prefix, otherwise)}};
  for (const Condition& condition : conditions)
    request["compare"].push_back(condition_json(settings_.prefix, condition));
  const Json reply = read_json(TRY(call("/v3/kv/txn", request.dump(), default_timeout)));

  Outcome outcome{field(reply, "succeeded") == true,
                  number_field(field(reply, "header"), "revision")};
  for (const Json& response : field(reply, "responses"))
    outcome.results.push_back(pairs_in(settings_.prefix, field(response, "response_range")));
  if (outcome.revision == 0 ||
      outcome.results.size() != (outcome.succeeded ? then : otherwise).size())
    return not_etcd(settings_.urls[member_]);
  return outcome;
}

Result<int64_t> Client::grant(Duration time_to_live) {
  const Json request = {{"TTL", time_to_live / 1s}};
  const int64_t id =
      number_field(read_json(TRY(call("/v3/lease/grant", request.dump(), lease_timeout))), "ID");
  if (id != 0) return id;
  return not_etcd(settings_.urls[member_]);
}

Result<bool> Client::renew(int64_t lease) {
  const Json request = {{"ID", std::to_string(lease)}};
  const Json reply = read_json(TRY(call("/v3/lease/keepalive", request.dump(), lease_timeout)));
  if (field(reply, "result").is_object()) return number_field(field(reply, "result"), "TTL") > 0;
  member_ = (member_ + 1) % settings_.urls.size();
  return fail(ErrorKind::unavailable, "etcd has no quorum");
}

Result<> Client::revoke(int64_t lease) {
  TRY(call("/v3/lease/revoke", Json{{"ID", std::to_string(lease)}}.dump(), lease_timeout));
  return {};
}

Result<> Client::compact(int64_t revision) {
  TRY(call("/v3/kv/compaction", Json{{"revision", std::to_string(revision)}}.dump(),
           lease_timeout));
  return {};
}

}  // namespace mendcast::etcd
