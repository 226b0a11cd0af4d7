// A client's handle on a cluster. It sends requests to the controller, and owns what all operations
// share: the key, the controllers' addresses and the connection pools.
#pragma once

#include "client/cluster/leader_finder.h"
#include "client/cluster/put_resources.h"
#include "client/cluster/read_leases.h"
#include "client/cluster/slow_nodes.h"
#include "client/cluster/small_reads.h"
#include "client/cluster/spare_tickets.h"
#include "client/encryption/data_keys.h"
#include "common/io/semaphore.h"
#include "common/io/wait.h"

namespace mendcast::client {

/// Thread-safe.
class Link {
 public:
  /// Which object names are allowed. Only the gateway may use the reserved names, which are defined
  /// in common/model/object_key.h, and select versions.
  enum class Names { users, all };

  /// `controllers` is a comma-separated list of addresses. It may be empty if the client only reads
  /// directly from nodes.
  Link(const std::string& controllers, const ClusterKey& key, Names names = Names::users,
       DataKeys data_keys = {})
      : names_(names),
        data_keys_(std::move(data_keys)),
        controllers_(controllers, key),
        request_pool_(
            key, {limits::lossy_connect_timeout, limits::request_connections_per_node, &loops_}),
        transfer_pool_(
            key, {limits::lossy_connect_timeout, limits::transfer_connections_per_node, &loops_}) {}

  Result<> check_name(const std::string& name) const;
  const DataKeys& data_keys() const { return data_keys_; }

  /// Sends a request to the leader, and returns its reply. After a failover, a request that is safe
  /// to repeat is sent again to the new leader. A stop request ends the call with an error,
  /// although a change that the controller has already received may still take effect.
  template <typename Reply>
  Result<Reply> ask(const pb::ControllerRequest& request, std::stop_token stop = {}) {
    Reply reply;
    TRY(exchange(request, reply, std::move(stop)));
    return reply;
  }

  /// Like `ask`, but also retries for up to `timeout` while the controller is unavailable. The
  /// default is long enough for a controller to restart.
  template <typename Reply>
  Result<Reply> ask_with_retries(const pb::ControllerRequest& request, std::stop_token stop = {},
                                 Duration timeout = restart_time) {
    std::optional<FirstAttempt> first;
    for (const Time deadline = Clock::now() + timeout;;) {
      Reply reply;
      const Result<> outcome = send_to_leader(request, reply, stop, reply_timeout, {}, first);
      if (outcome) return reply;
      if (outcome.error().kind != ErrorKind::unavailable || Clock::now() > deadline ||
          !io::pause_for(stop, 100ms))
        return outcome.error();
    }
  }

  /// The general form of `ask`, for requests that take a long time or have several replies. It
  /// keeps receiving into `reply` for as long as `expects_more` returns true.
  Result<> exchange(const pb::ControllerRequest& request, Connection::Message& reply,
                    std::stop_token stop, Duration timeout = reply_timeout,
                    const std::function<bool()>& expects_more = {}) {
    std::optional<FirstAttempt> first;
    return send_to_leader(request, reply, std::move(stop), timeout, expects_more, first);
  }

  /// Returns the protocol version that the leader announces. See common/base/version.h.
  Result<uint32_t> leader_protocol();
  /// Returns the version that the last known leader announced, without asking it.
  uint32_t last_protocol() const { return controllers_.last_protocol(); }
  Result<pb::Status> status();
  Result<pb::Rounds> rounds();
  /// Deletes any number of objects, one page of names per request. Fails with ErrorKind::not_found
  /// only if none of them exists.
  Result<> remove(const std::vector<std::string>& names, std::stop_token stop = {});

  /// Sends one request to delete up to a page of names.
  Result<pb::Committed> remove_page(pb::Remove removal, std::stop_token stop);

  /// Returns the usage of `bucket`, or of all buckets if it is empty.
  Result<pb::Usage> usage(const std::string& bucket);
  Result<pb::BucketSettings> bucket_settings(const std::string& bucket);

  /// Changes one of a bucket's settings to its value in `settings`.
  Result<> configure_bucket(const std::string& bucket, pb::ConfigureBucket::Setting setting,
                            const pb::BucketSettings& settings, std::stop_token stop = {});

  /// Waits until every earlier removal is durable. Call it before telling a client that what it
  /// wants to delete is already gone, because the client may be retrying a delete that is not yet
  /// durable.
  Result<> await_removals();

  /// Waits until a write that a lookup returned is durable. A lookup alone does not prove that.
  /// Fails with a conflict if the write has been deleted meanwhile.
  Result<> await_write(const pb::Write& write);

  /// Starts renewing a read lease that a lookup has granted.
  ReadLeases::Lease keep_lease(const Id& write, const Id& reader) {
    return read_leases_.keep(write, reader);
  }

  /// Returns the further delay that the network may cause, as measured on the way to the
  /// controller.
  Duration allowance() const { return allowance_; }

  /// Returns the threads that run this client's background coroutines.
  io::EventLoops& loops() { return loops_; }
  /// Transfers of several stripes hold connections for a long time, so they have a pool of their
  /// own. A short request then never waits behind bulk data.
  Pool& request_pool() { return request_pool_; }
  Pool& transfer_pool() { return transfer_pool_; }
  PutResources& puts() { return puts_; }
  SpareTickets& spare_tickets() { return spare_tickets_; }
  SmallReads& small_reads() { return small_reads_; }
  SlowNodes& slow_nodes() { return slow_nodes_; }

 private:
  // When a request was first sent, and the owner id of the catalog that received it.
  struct FirstAttempt {
    Time time;
    uint64_t owner;

    // Returns true if `leader` would know the request's id, had the first attempt taken effect.
    bool is_remembered_by(const pb::Role& leader) const;
  };

  Result<> send_to_leader(const pb::ControllerRequest& request, Connection::Message& reply,
                          std::stop_token stop, Duration timeout,
                          const std::function<bool()>& expects_more,
                          std::optional<FirstAttempt>& first);

  static constexpr Duration reply_timeout = limits::ledger_timeout + 3s;
  static constexpr Duration restart_time = 4s;
  // The maximum number of leaders that one request is sent to.
  static constexpr int max_leaders = 5;

  static constexpr size_t max_loops = 8;

  const Names names_;
  const DataKeys data_keys_;
  io::EventLoops loops_{max_loops};
  LeaderFinder controllers_;
  // Changes may wait seconds for a quorum of nodes, so they are limited apart from other requests.
  io::Semaphore changes_{limits::controller_requests};
  io::Semaphore other_requests_{limits::controller_requests};
  std::atomic<Duration> allowance_{};
  Pool request_pool_;
  Pool transfer_pool_;
  SlowNodes slow_nodes_;
  SmallReads small_reads_{request_pool_, loops_};
  PutResources puts_;
  SpareTickets spare_tickets_{
      loops_, [this](const pb::ControllerRequest& request, Connection::Message& reply) {
        return exchange(request, reply, {});
      }};
  ReadLeases read_leases_{[this](const pb::ControllerRequest& request, std::stop_token stop) {
    best_effort(ask<pb::Empty>(request, std::move(stop)));
  }};
};

}  // namespace mendcast::client
