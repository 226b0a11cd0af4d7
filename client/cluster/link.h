// A client's way into a cluster: the key, the controllers' addresses, and open connections.
#pragma once

#include "client/cluster/leader_finder.h"
#include "client/cluster/put_resources.h"
#include "client/cluster/read_leases.h"
#include "client/cluster/read_pace.h"
#include "common/base/signals.h"

namespace mendcast::client {

/// Any thread may call.
class Link {
 public:
  /// Only the gateway may touch the reserved names of common/model/object_key.h.
  enum class Names { users, all };

  /// `controllers` has commas between them. It may be empty, for reading from nodes alone.
  Link(const std::string& controllers, const ClusterKey& key, Names names = Names::users)
      : names_(names),
        controllers_(controllers, key),
        long_puts_pool_(key),
        pool_(key, &long_puts_pool_) {}

  Result<> check_name(const std::string& name) const;

  /// If the leader changes meanwhile, a request that is safe to repeat goes to the next one.
  template <typename Reply>
  Result<Reply> ask(const pb::ControllerRequest& request, std::stop_token stop = {}) {
    Reply reply;
    TRY(exchange(request, reply, std::move(stop)));
    return reply;
  }

  /// Also asks again for as long as a controller takes to restart.
  template <typename Reply>
  Result<Reply> ask_with_retries(const pb::ControllerRequest& request,
                                 Duration timeout = restart_time) {
    for (const Time deadline = Clock::now() + timeout;; pause_for({}, 100ms)) {
      Result<Reply> reply = ask<Reply>(request);
      if (reply || reply.error().kind != ErrorKind::unavailable || Clock::now() > deadline)
        return reply;
    }
  }

  /// As `ask`, for a request that takes long, or has one reply after another while `expects_more`.
  Result<> exchange(const pb::ControllerRequest& request, Connection::Message& reply,
                    std::stop_token stop, Duration timeout = answer_time,
                    const std::function<bool()>& expects_more = {});

  Result<pb::Status> status();
  Result<pb::Rounds> rounds();
  /// Any number of them, a page at a time. Not found only if none of them is there.
  Result<> remove(const std::vector<std::string>& names);

  /// Waits until every earlier removal is durable. Call it before telling a client that what it
  /// wants to delete is already gone, because the client may be retrying a delete that is not yet
  /// durable.
  Result<> await_removals();

  /// Waits until a write that a lookup returned is durable. A lookup alone does not prove that.
  /// Fails with a conflict if the write has been deleted meanwhile.
  Result<> await_write(const pb::Write& write);

  /// For one that a Location has granted.
  ReadLeases::Lease keep_lease(const Id& write, const Id& reader) {
    return read_leases_.keep(write, reader);
  }

  PutResources& puts() { return puts_; }
  Pool& pool() { return pool_; }
  /// These keep their connections for long, and must not take those of short requests.
  Pool& long_puts_pool() { return long_puts_pool_; }
  Guarded<ReadPace>& read_pace() { return read_pace_; }

 private:
  static constexpr Duration answer_time = limits::ledger_timeout + 3s;
  static constexpr Duration restart_time = 4s;
  static constexpr int max_leaders = 5;  // that one request is sent to

  const Names names_;
  LeaderFinder controllers_;
  Pool long_puts_pool_;
  Pool pool_;
  Guarded<ReadPace> read_pace_;
  PutResources puts_;
  ReadLeases read_leases_{[this](const pb::ControllerRequest& request, std::stop_token stop) {
    best_effort(ask<pb::Empty>(request, std::move(stop)));
  }};
};

}  // namespace mendcast::client
