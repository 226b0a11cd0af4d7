#include "client/cluster/link.h"

#include "common/base/crypto.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/model/compatibility.h"
#include "common/model/object_key.h"

namespace mendcast::client {

Result<> Link::exchange(const pb::ControllerRequest& request, Connection::Message& reply,
                        std::stop_token stop, Duration timeout,
                        const std::function<bool()>& expects_more) {
  const Time began = Clock::now();
  for (int tries = 1;; ++tries) {
    LeaderFinder::Leader leader = TRY(controllers_.connect(stop));
    // The controller would no longer recognise the request's id, and might apply it again.
    if (tries > 1 && (request.has_remove() || request.has_change_if()) &&
        Clock::now() - began > limits::max_retry_time)
      return fail(ErrorKind::unavailable,
                  "no leader answered in time; the change may have taken effect");
    Result<> outcome = [&]() -> Result<> {
      const auto guard = leader.connection->interrupt_on(stop);
      const auto legacy = legacy_form(request, leader.role);
      TRY(leader.connection->send(legacy ? *legacy : request, reply_timeout));
      do {
        TRY(controllers_.receive(leader, reply, timeout));
      } while (expects_more && expects_more());
      return {};
    }();
    if (!leader.connection->broken()) {
      controllers_.give_back(std::move(leader));
      // If a retried `forget` finds nothing, the previous leader must have carried it out.
      const bool already_applied = tries > 1 &&
                                   (request.has_forget() || request.has_forget_group()) &&
                                   !outcome && outcome.error().kind == ErrorKind::not_found;
      return already_applied ? Result<>() : outcome;
    }
    if (!controllers_.expects_failover() || request.has_add_group() || tries == max_leaders ||
        !pause_for(stop, 50ms))
      return with_context("the controller at " + leader.address, outcome.error());
  }
}

Result<> Link::check_name(const std::string& name) const {
  return names_ == Names::all ? check_stored_name(name) : check_object_name(name);
}

Result<uint32_t> Link::leader_protocol() {
  LeaderFinder::Leader leader = TRY(controllers_.connect());
  const uint32_t protocol = leader.role.protocol();
  controllers_.give_back(std::move(leader));
  return protocol;
}

Result<pb::Status> Link::status() {
  pb::ControllerRequest request;
  request.mutable_status();
  return ask<pb::Status>(request);
}

Result<pb::Rounds> Link::rounds() {
  pb::ControllerRequest request;
  request.mutable_rounds();
  return ask<pb::Rounds>(request);
}

Result<> Link::remove(const std::vector<std::string>& names) {
  for (const std::string& name : names) TRY(check_name(name));
  Result<> outcome;
  for (size_t first = 0; first < names.size(); first += limits::page_entries) {
    pb::ControllerRequest request;
    request.mutable_remove()->set_request(random_id());
    request.mutable_remove()->mutable_names()->Add(
        names.begin() + first,
        names.begin() + std::min(names.size(), first + limits::page_entries));
    const Result<pb::Empty> removed = ask<pb::Empty>(request);
    if (!removed && removed.error().kind != ErrorKind::not_found) return removed.error();
    if (removed) outcome = {};
    if (!removed && first == 0) outcome = removed.error();
  }
  return outcome;
}

Result<> Link::await_removals() {
  pb::ControllerRequest request;
  request.mutable_await_removals();
  const Result<pb::Empty> awaited = ask<pb::Empty>(request);
  // The legacy form of this request succeeds by answering "not found".
  if (awaited || awaited.error().kind == ErrorKind::not_found) return {};
  return awaited.error();
}

Result<> Link::await_write(const pb::Write& write) {
  pb::ControllerRequest request;
  request.mutable_await_write()->set_group(write.group());
  request.mutable_await_write()->set_write(write.id());
  TRY(ask_with_retries<pb::Empty>(request));
  return {};
}

}  // namespace mendcast::client
