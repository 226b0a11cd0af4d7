#include "tests/cluster/shared_keys.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

using Kind = linearizability::Operation::Kind;
using Answer = linearizability::Operation::Answer;

constexpr int recent_keys = 24;
constexpr Duration new_key_interval = 5s;
const std::string label_header = "x-amz-meta-label";
// Clients give up on some requests during a fault, while the gateway is still working on them.
const Words impatient = {"--max-time", "10"};

std::string path_of_key(int key) { return fmt::format("/shared/{}", key); }

// Returns the ETag of an object with this body, which is stored whole or as one part.
std::string etag_for(const std::string& body, bool in_parts) {
  return in_parts ? to_hex(md5(md5(body))) + "-1" : to_hex(md5(body));
}

Answer answer_in(const Outcome& outcome) {
  if (outcome.status != 0) return Answer::unknown;
  // A copy or a completion can report an error after the status 200.
  const Words codes = texts_of(outcome.out, "Code");
  if (codes.empty()) return outcome.err.starts_with("20") ? Answer::success : Answer::unknown;
  if (codes[0] == "NoSuchKey" || codes[0] == "NoSuchBucket") return Answer::not_found;
  return codes[0] == "PreconditionFailed" ? Answer::condition_failed : Answer::unknown;
}

}  // namespace

SharedKeys::SharedKeys(const Cluster& cluster, const Gateway& gateway, const FaultInjector& faults)
    : cluster_(cluster), gateway_(gateway), faults_(faults) {
  gateway_.call("/shared", {"--request", "PUT"});
}

int SharedKeys::newest_key() const {
  return recent_keys - 1 + static_cast<int>((Clock::now() - began_) / new_key_interval);
}

void SharedKeys::act(std::mt19937_64& random) {
  const uint64_t choices = random() % 4 == 0 ? recent_keys : 2;
  const int key = newest_key() - static_cast<int>(random() % choices);
  const uint64_t choice = random() % 10;
  // Choice 2 puts and then deletes. Only a tombstone then keeps the older versions from returning.
  if (choice < 3) put(key, random);
  if (choice == 2 || choice == 3) remove(key, random);
  if (choice == 4 || choice == 5) update(key, random);
  if (choice > 5) get(key);
}

// Returns no condition, or the ETag that was last seen. That is empty if the key did not exist.
std::optional<std::string> SharedKeys::random_condition(int key, std::mt19937_64& random) {
  const std::scoped_lock lock(mutex_);
  return random() % 2 == 0 ? std::optional(keys_[key].last_etag) : std::nullopt;
}

void SharedKeys::remove(int key, std::mt19937_64& random) {
  Operation operation{.kind = Kind::remove, .expected = random_condition(key, random)};
  if (operation.expected == "") operation.expected.reset();
  send(key, operation, "", {"--request", "DELETE"});
}

void SharedKeys::update(int key, std::mt19937_64& random) {
  const Operation operation{.kind = Kind::update, .label = fmt::format("{:016x}", random())};
  send(key, operation, "",
       {"--request", "PUT", "--header", "x-amz-copy-source: " + path_of_key(key), "--header",
        "x-amz-metadata-directive: REPLACE", "--header", label_header + ": " + operation.label});
}

Answer SharedKeys::get(int key) { return send(key, {.kind = Kind::get}, "", {}); }

void SharedKeys::put(int key, std::mt19937_64& random) {
  Operation operation{.kind = Kind::put,
                      .label = fmt::format("{:016x}", random()),
                      .expected = random_condition(key, random)};
  const size_t max_size = size_t{1} << random() % 19;
  const size_t size = random() % max_size;
  const std::string body = operation.label + seeded_bytes(size, random());
  const bool in_parts = random() % 4 == 0;
  const Scratch files;
  spit(files / "body", body);
  const Words upload = {"--upload-file", files / "body"};
  const Words label = {"--header", label_header + ": " + operation.label};
  operation.content = etag_for(body, in_parts);
  if (!in_parts) {
    send(key, operation, "", label + upload);
  } else if (const std::optional<std::string> id = upload_part(key, label, upload)) {
    send(key, operation, "?uploadId=" + *id,
         {"--data", fmt::format("<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>{}"
                                "</ETag></Part></CompleteMultipartUpload>",
                                etag_for(body, false))});
  }
}

// Creates an upload and stores its only part. Returns the upload's id, unless a request fails.
std::optional<std::string> SharedKeys::upload_part(int key, const Words& headers,
                                                   const Words& body) const {
  const auto request = [&](const std::string& query, const Words& flags) {
    return run(gateway_.request(path_of_key(key) + query, impatient + Words{"--fail"} + flags));
  };
  const Words ids =
      texts_of(request("?uploads=", Words{"--request", "POST"} + headers).out, "UploadId");
  if (ids.empty() || request("?partNumber=1&uploadId=" + ids[0], body).status != 0) return {};
  return ids[0];
}

// Sends the request that carries out `operation`, and records it with its answer.
Answer SharedKeys::send(int key, Operation operation, const std::string& query, Words flags) {
  if (const auto& etag = operation.expected)
    flags = flags + Words{"--header", etag->empty() ? "If-None-Match: *" : "If-Match: " + *etag};
  flags = flags + impatient +
          Words{"--write-out", "%{stderr}%{http_code}|%header{etag}|%header{" + label_header + "}"};
  const int mark = faults_.staleness_mark();
  operation.begun = Clock::now();
  // A check that runs meanwhile must know of the request, because others may already see its
  // effect.
  operation.may_be_stale = true;
  std::unique_lock lock(mutex_);
  Key& record = keys_[key];
  const size_t index = record.history.size();
  record.history.push_back(operation);
  lock.unlock();

  const Outcome outcome = run(gateway_.request(path_of_key(key) + query, flags));
  operation.ended = Clock::now();
  operation.may_be_stale = faults_.may_be_stale_since(mark);
  operation.answer = answer_in(outcome);
  if (operation.answer == Answer::success && operation.kind == Kind::get) {
    const Words fields = split(outcome.err, '|');
    operation.content = etag_for(outcome.out, fields.at(1).ends_with("-1\""));
    operation.label = fields.at(2);
  } else if (operation.answer == Answer::success && operation.kind == Kind::update) {
    operation.expected = unquote(texts_of(outcome.out, "ETag").at(0));
  }

  lock.lock();
  record.history[index] = operation;
  unchecked_.insert(key);
  if (operation.answer == Answer::success) succeeded_.emplace(operation.kind, !query.empty());
  if (operation.answer == Answer::unknown)
    ++failures_[outcome.status == 0 ? join(texts_of(outcome.out, "Code")) : "unanswered"];
  if (operation.answer == Answer::not_found) record.last_etag.clear();
  if (operation.answer == Answer::success && operation.kind != Kind::update)
    record.last_etag = operation.content;
  return operation.answer;
}

void SharedKeys::read_recent() { read_from(newest_key() - recent_keys + 1); }

void SharedKeys::read_all() { read_from(0); }

void SharedKeys::read_from(int first_key) {
  for (int key = first_key, last = newest_key(); key <= last; ++key)
    eventually(path_of_key(key) + " can be read", [&] { return get(key) != Answer::unknown; });
}

void SharedKeys::check() {
  std::map<int, std::vector<Operation>> histories;
  {
    const std::scoped_lock lock(mutex_);
    for (const int key : std::exchange(unchecked_, {})) histories[key] = keys_[key].history;
  }
  for (const auto& [key, history] : histories) {
    const std::string violation = linearizability::find_violation(history);
    if (!violation.empty()) ADD_FAILURE() << path_of_key(key) << ": " << violation;
  }
}

bool SharedKeys::remove_bucket() const {
  cluster_.attempt({"rm", "-r", "shared"});
  return texts_of(run(gateway_.request("/shared", {"--request", "DELETE"})).out, "Code") ==
         Words{"NoSuchBucket"};
}

bool SharedKeys::has_covered_all_kinds() const {
  const std::scoped_lock lock(mutex_);
  return succeeded_.size() == 5;
}

std::string SharedKeys::summary() const {
  const std::scoped_lock lock(mutex_);
  size_t requests = 0, stale = 0;
  for (const auto& [number, key] : keys_) {
    requests += key.history.size();
    stale += std::ranges::count_if(key.history, &Operation::may_be_stale);
  }
  std::string text = fmt::format("{} requests for {} shared keys, {} perhaps stale", requests,
                                 keys_.size(), stale);
  for (const auto& [code, count] : failures_) text += fmt::format(", {} {}", count, code);
  return text;
}

}  // namespace mendcast
