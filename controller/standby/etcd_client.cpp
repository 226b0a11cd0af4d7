#include "controller/standby/etcd_client.h"

#include <curl/curl.h>
#include <nlohmann/json.hpp>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/rpc/socket.h"

namespace mendcast::etcd {
namespace {

using Json = nlohmann::json;

constexpr Duration lease_timeout = 1s;
constexpr size_t max_reply_bytes = 64 * MiB;

// The write callback for libcurl. Returning 0 aborts a reply that is too large.
size_t append_reply(char* bytes, size_t /*one*/, size_t count, void* into) {
  auto& reply = *static_cast<std::string*>(into);
  return reply.append(bytes, count).size() <= max_reply_bytes ? count : 0;
}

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

Json operations_json(const std::string& prefix, const std::vector<Operation>& operations) {
  Json all = Json::array();
  for (const Operation& operation : operations) {
    Json json = {{"key", to_base64(prefix + operation.key)}};
    if (!operation.end.empty()) json["range_end"] = to_base64(prefix + operation.end);
    if (!operation.value.empty()) json["value"] = to_base64(operation.value);
    if (operation.lease != 0) json["lease"] = std::to_string(operation.lease);
    if (operation.limit != 0) json["limit"] = std::to_string(operation.limit);
    static constexpr std::array names = {"request_range", "request_put", "request_delete_range"};
    all.push_back({{names.at(static_cast<size_t>(operation.kind)), json}});
  }
  return all;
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

Client::Client(Settings settings)
    : settings_(std::move(settings)), curl_(nullptr, curl_easy_cleanup) {
  static const CURLcode initialised = curl_global_init(CURL_GLOBAL_DEFAULT);
  curl_.reset(curl_easy_init());
  REQUIRE(initialised == CURLE_OK && curl_);
  curl_easy_setopt(curl_.get(), CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl_.get(), CURLOPT_PROXY, "");
  curl_easy_setopt(curl_.get(), CURLOPT_HTTP_VERSION, CURL_HTTP_VERSION_1_1);
  curl_easy_setopt(curl_.get(), CURLOPT_WRITEFUNCTION, append_reply);
  // After a timeout, do not wait for a slow DNS lookup to finish.
  curl_easy_setopt(curl_.get(), CURLOPT_QUICK_EXIT, 1L);
  for (const auto& [option, path] : {std::pair{CURLOPT_CAINFO, settings_.ca_file},
                                     {CURLOPT_SSLCERT, settings_.certificate_file},
                                     {CURLOPT_SSLKEY, settings_.key_file}}) {
    if (!path.empty()) curl_easy_setopt(curl_.get(), option, path.c_str());
  }
  if (!settings_.ca_file.empty()) curl_easy_setopt(curl_.get(), CURLOPT_CAPATH, nullptr);
}

// Sends a request to the current etcd member. If that fails quickly, the next member is tried. Once
// half of `timeout` has passed, a failure ends the call.
Result<std::string> Client::post(const std::string& path, const std::string& body,
                                 Duration timeout) {
  std::string reply;
  std::array<char, CURL_ERROR_SIZE> problem{};
  curl_easy_setopt(curl_.get(), CURLOPT_POSTFIELDS, body.data());
  curl_easy_setopt(curl_.get(), CURLOPT_POSTFIELDSIZE, static_cast<long>(body.size()));
  curl_easy_setopt(curl_.get(), CURLOPT_TIMEOUT_MS, static_cast<long>(timeout / 1ms));
  curl_easy_setopt(curl_.get(), CURLOPT_WRITEDATA, &reply);
  const Time deadline = Clock::now() + timeout / 2;
  for (size_t tries = 1;; ++tries) {
    const std::string& url = settings_.urls[member_];
    reply.clear();
    curl_easy_setopt(curl_.get(), CURLOPT_URL, (url + path).c_str());
    curl_easy_setopt(curl_.get(), CURLOPT_ERRORBUFFER, problem.data());
    const CURLcode code = curl_easy_perform(curl_.get());
    curl_easy_setopt(curl_.get(), CURLOPT_ERRORBUFFER, nullptr);
    long status = 0;
    curl_easy_getinfo(curl_.get(), CURLINFO_RESPONSE_CODE, &status);
    if (code == CURLE_OK && status == 200) return reply;

    member_ = (member_ + 1) % settings_.urls.size();
    if (tries < settings_.urls.size() && Clock::now() < deadline) continue;
    const std::string message = text_field(read_json(reply), "message");
    if (code == CURLE_OK && status < 500) {
      return fail(ErrorKind::unavailable, "etcd at {} refused the request: {}", url,
                  message.empty() ? fmt::format("HTTP status {}", status) : message);
    }
    return fail(ErrorKind::unavailable, "etcd has no quorum, or cannot be reached ({}: {})", url,
                code == CURLE_OK ? message : problem.data());
  }
}

Result<Outcome> Client::transact(const std::vector<Condition>& conditions,
                                 const std::vector<Operation>& then,
                                 const std::vector<Operation>& otherwise, Duration timeout) {
  Json request = {{"compare", Json::array()},
                  {"success", operations_json(settings_.prefix, then)},
                  {"failure", operations_json(settings_.prefix, otherwise)}};
  for (const Condition& condition : conditions)
    request["compare"].push_back(condition_json(settings_.prefix, condition));
  const Json reply = read_json(TRY(post("/v3/kv/txn", request.dump(), timeout)));

  Outcome outcome{field(reply, "succeeded") == true,
                  number_field(field(reply, "header"), "revision")};
  for (const Json& response : field(reply, "responses")) {
    std::vector<Pair>& pairs = outcome.results.emplace_back();
    for (const Json& pair : field(field(response, "response_range"), "kvs")) {
      const std::string key = from_base64(text_field(pair, "key")).value_or("");
      pairs.push_back({key.substr(std::min(key.size(), settings_.prefix.size())),
                       from_base64(text_field(pair, "value")).value_or(""),
                       number_field(pair, "create_revision")});
    }
  }
  if (outcome.revision == 0 ||
      outcome.results.size() != (outcome.succeeded ? then : otherwise).size())
    return not_etcd(settings_.urls[member_]);
  return outcome;
}

Result<int64_t> Client::grant(Duration time_to_live) {
  const Json request = {{"TTL", time_to_live / 1s}};
  const int64_t id =
      number_field(read_json(TRY(post("/v3/lease/grant", request.dump(), lease_timeout))), "ID");
  if (id != 0) return id;
  return not_etcd(settings_.urls[member_]);
}

Result<bool> Client::renew(int64_t lease) {
  const Json request = {{"ID", std::to_string(lease)}};
  const Json reply = read_json(TRY(post("/v3/lease/keepalive", request.dump(), lease_timeout)));
  if (field(reply, "result").is_object()) return number_field(field(reply, "result"), "TTL") > 0;
  member_ = (member_ + 1) % settings_.urls.size();
  return fail(ErrorKind::unavailable, "etcd has no quorum");
}

Result<> Client::revoke(int64_t lease) {
  TRY(post("/v3/lease/revoke", Json{{"ID", std::to_string(lease)}}.dump(), lease_timeout));
  return {};
}

Result<> Client::compact(int64_t revision) {
  TRY(post("/v3/kv/compaction", Json{{"revision", std::to_string(revision)}}.dump(),
           lease_timeout));
  return {};
}

}  // namespace mendcast::etcd
