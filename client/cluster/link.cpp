#include "client/cluster/link.h"

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/base/version.h"
#include "common/io/wait.h"
#include "common/model/compatibility.h"
#include "common/model/object_key.h"

namespace mendcast::client {
namespace {

bool may_wait_for_nodes(const pb::ControllerRequest& request) {
  return request.has_commit_puts() || request.has_remove() || request.has_change_if() ||
         request.has_await_removals() || request.has_await_write() ||
         request.has_configure_bucket();
}

}  // namespace

// Request ids expire, and a catalog that has been recovered or restored lacks them. A leader of an
// earlier release reports no owner.
bool Link::FirstAttempt::is_remembered_by(const pb::Role& leader) const {
  return Clock::now() - time <= limits::max_retry_time &&
         (owner == leader.owner() || owner == 0 || leader.owner() == 0);
}

Result<> Link::send_to_leader(const pb::ControllerRequest& request, Connection::Message& reply,
                              std::stop_token stop, Duration timeout,
                              const std::function<bool()>& expects_more,
                              std::optional<FirstAttempt>& first) {
  const io::Cancellation scope(std::move(stop));
  const std::shared_ptr<void> permit = (may_wait_for_nodes(request) ? changes_ : other_requests_)
                                           .acquire(Clock::now() + reply_timeout + allowance());
  if (!permit && io::is_cancelled()) return io::cancelled_error();
  if (!permit)
    return fail(ErrorKind::unavailable,
                "the controller has yet to answer this client's earlier requests");
  for (int tries = 1;; ++tries) {
    LeaderFinder::Leader leader = TRY(controllers_.connect());
    if (!first) first = {Clock::now(), leader.role.owner()};
    if ((request.has_remove() || request.has_change_if()) && !first->is_remembered_by(leader.role))
      return fail(ErrorKind::unavailable,
                  "the leader was lost before it answered; the change may have taken effect");
    Result<> outcome = [&]() -> Result<> {
      const auto legacy = legacy_form(request, leader.role);
      TRY(leader.connection->send(legacy ? *legacy : request, reply_timeout));
      do {
        TRY(controllers_.receive(leader, reply, timeout));
      } while (expects_more && expects_more());
      return {};
    }();
    if (!leader.connection->broken()) {
      allowance_ = TcpStats::of(leader.connection->socket()).allowance;
      controllers_.give_back(std::move(leader));
      // If a retried `forget` finds nothing, the previous leader must have carried it out.
      const bool already_applied = tries > 1 &&
                                   (request.has_forget() || request.has_forget_group()) &&
                                   !outcome && outcome.error().kind == ErrorKind::not_found;
      return already_applied ? Result<>() : outcome;
    }
    // A request that arrived after its caller had gone could overwrite a later change.
    abandon_unacknowledged_bytes(leader.connection->socket());
    if (!controllers_.expects_failover() || request.has_add_group() || tries == max_leaders ||
        !io::pause_for({}, 50ms))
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

Result<> Link::remove(const std::vector<std::string>& names, std::stop_token stop) {
  for (const std::string& name : names) TRY(check_name(name));
  Result<> outcome;
  for (size_t first = 0; first < names.size(); first += limits::page_entries) {
    pb::Remove removal;
    removal.mutable_names()->Add(
        names.begin() + first,
        names.begin() + std::min(names.size(), first + limits::page_entries));
    const Result<pb::Committed> removed = remove_page(std::move(removal), stop);
    if (!removed && removed.error().kind != ErrorKind::not_found) return removed.error();
    if (removed) outcome = {};
    if (!removed && first == 0) outcome = removed.error();
  }
  return outcome;
}

Result<pb::Committed> Link::remove_page(pb::Remove removal, std::stop_token stop) {
  pb::ControllerRequest request;
  removal.set_request(random_id());
  *request.mutable_remove() = std::move(removal);
  return ask<pb::Committed>(request, std::move(stop));
}

Result<pb::Usage> Link::usage(const std::string& bucket) {
  if (TRY(leader_protocol()) < protocol::protection)
    return fail(ErrorKind::conflict, "the controller's release does not count usage; upgrade it");
  pb::ControllerRequest request;
  request.set_usage(bucket);
  return ask<pb::Usage>(request);
}

Result<pb::BucketSettings> Link::bucket_settings(const std::string& bucket) {
  if (TRY(leader_protocol()) < protocol::protection) return pb::BucketSettings();
  pb::ControllerRequest request;
  request.set_bucket_settings(bucket);
  return ask<pb::BucketSettings>(request);
}

Result<> Link::configure_bucket(const std::string& bucket, pb::ConfigureBucket::Setting setting,
                                const pb::BucketSettings& settings, std::stop_token stop) {
  if (TRY(leader_protocol()) < protocol::protection)
    return fail(ErrorKind::conflict, "the controller's release has no bucket settings; upgrade it");
  pb::ControllerRequest request;
  request.mutable_configure_bucket()->set_bucket(bucket);
  request.mutable_configure_bucket()->set_setting(setting);
  *request.mutable_configure_bucket()->mutable_settings() = settings;
  TRY(ask<pb::Empty>(request, std::move(stop)));
  return {};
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
