#include "node/heartbeat.h"

#include <future>

#include "client/cluster/leader_finder.h"
#include "common/base/crypto.h"
#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/base/version.h"
#include "common/io/wait.h"
#include "common/rpc/loss_allowance.h"

namespace mendcast::node {
namespace {

constexpr Duration min_retry_delay = 50ms;
constexpr Duration max_retry_delay = 500ms;
constexpr Duration reply_timeout = 5s;

// The node's side of the join and heartbeat protocol. Not thread-safe.
class ControllerSession {
 public:
  ControllerSession(const HeartbeatOptions& options, const Storage& storage, const DiskProbe& disk,
                    const multicast::Drops& drops)
      : options_(options), storage_(storage), disk_(disk), drops_(drops) {}

  // Connects to the leader, joins, and sends heartbeats until something fails. Succeeds only if the
  // cluster key has changed, and the node should join again with the new one.
  Result<> run_connection(std::stop_token stop) {
    const io::Cancellation scope(std::move(stop));
    client::LeaderFinder::Leader leader = TRY(controllers_.connect());
    Connection* connection = leader.connection.get();
    const pb::ControllerRequest request = TRY(join_request(connection->stream().socket()));
    const auto response = TRY(
        controllers_.call<pb::JoinResponse>(leader, request, reply_timeout + allowance_.value()));
    log::info("joined the controller at {} as {}", leader.address, request.join().node().address());
    ++joins_;
    outdated_.reset();
    ByteStream& stream = connection->stream();
    const Duration interval = response.heartbeat_ms() * 1ms;
    for (Duration idle_interval{}; await_next_heartbeat(stream, interval, idle_interval);) {
      if (stream.has_outdated_key()) {
        outdated_ = std::move(leader.connection);
        return {};
      }
      TRY(check_disk());
      const uint32_t retransmissions = TcpStats::of(stream.socket()).retransmissions;
      const auto reply = TRY(controllers_.call<pb::HeartbeatReply>(
          leader, heartbeat(), reply_timeout + allowance_.value()));
      const TcpStats tcp = TcpStats::of(stream.socket());
      allowance_.add(tcp.retransmissions > retransmissions, tcp.round_trip);
      idle_interval = reply.idle_heartbeat_ms() * 1ms;
      disk_.set_idle_pause(limits::idle_heartbeats_per_check * idle_interval);
    }
    return fail(ErrorKind::unavailable, "the connection was closed");
  }

  // Fails only for disk problems that require the process to exit. Other problems are reported in
  // the heartbeat.
  Result<> check_disk() const {
    if (Result<> health = disk_.health(); !health && health.error().kind == ErrorKind::conflict)
      return health;
    return storage_.check_not_corrupt();
  }

  uint64_t joins() const { return joins_; }

 private:
  // Waits until a heartbeat is due or the cluster key has changed. Returns false if the session has
  // ended: the controller only ever sends replies, so input means that it has disconnected.
  bool await_next_heartbeat(ByteStream& stream, Duration interval, Duration idle_interval) const {
    const bool is_idle = idle_interval > Duration();
    for (const Time due = Clock::now() + (is_idle ? idle_interval : interval);
         !stream.has_input();) {
      if ((options_.trigger.take() && is_idle) || stream.has_outdated_key() || Clock::now() >= due)
        return true;
      io::WaitSet set;
      stream.watch(set.add(options_.trigger).add(due));
      if (!set.wait()) break;
    }
    return false;
  }

  // Reads the replica state on another thread, so that a hung disk cannot prevent a rejoin. While
  // the disk is unhealthy, it falls back on the previous state without its cursors, so the node
  // does not claim to have any ledger.
  Result<pb::ReplicaState> replica_state() {
    const bool is_still_reading =
        state_future_.valid() && state_future_.wait_for(0s) != std::future_status::ready;
    if (!is_still_reading)
      state_future_ = TRY(start_async([this] { return storage_.replica_state(); }));
    while (state_future_.wait_for(min_retry_delay) != std::future_status::ready) {
      if (last_replica_state_ && !disk_.health()) return *last_replica_state_;
    }
    pb::ReplicaState state = TRY(state_future_.get());
    last_replica_state_.emplace(state).clear_cursors();
    last_replica_state_->set_blank(false);
    return state;
  }

  Result<pb::ControllerRequest> join_request(const Fd& socket) {
    Address address = options_.listening;
    if (address.ip.is_unspecified()) address.ip = local_address(socket).ip;
    pb::ControllerRequest request;
    pb::Join& join = *request.mutable_join();
    join.mutable_node()->set_id(options_.identity.id);
    join.mutable_node()->set_name(options_.identity.name);
    join.mutable_node()->set_address(to_string(address));
    join.mutable_node()->set_host(options_.host);
    join.mutable_node()->set_version(release_version());
    join.mutable_node()->set_protocol(protocol::current);
    join.set_process(process_);
    join.set_listens_on_any_address(options_.listening.ip.is_unspecified());
    join.set_answers_pings(options_.answers_pings);
    *join.mutable_replica_state() = TRY(replica_state());
    join.set_cluster(join.replica_state().cluster());
    *join.mutable_cursors() = join.replica_state().cursors();
    *join.mutable_heartbeat() = heartbeat();
    return request;
  }

  pb::Heartbeat heartbeat() const {
    pb::Heartbeat beat;
    *beat.mutable_free_space() = free_space_of(disk_, storage_);
    beat.set_free_bytes(beat.free_space().bytes());
    if (const Result<> health = disk_.health(); !health) beat.set_problem(health.error().message);
    beat.set_foreign_datagrams(drops_.foreign);
    beat.set_forged_datagrams(drops_.forged);
    beat.set_replayed_datagrams(drops_.replayed);
    return beat;
  }

  const HeartbeatOptions& options_;
  const Storage& storage_;
  const DiskProbe& disk_;
  const multicast::Drops& drops_;
  client::LeaderFinder controllers_{options_.controller, options_.key};
  const uint64_t process_ = random_u64();
  uint64_t joins_ = 0;
  // The last session's connection stays open until the next has joined, so the node is never down.
  std::unique_ptr<Connection> outdated_;
  LossAllowance allowance_;
  std::future<Result<pb::ReplicaState>> state_future_;
  std::optional<pb::ReplicaState> last_replica_state_;
};

}  // namespace

pb::DiskSpace free_space_of(const DiskProbe& disk, const Storage& storage) {
  const DiskSpace measured = disk.free_space();
  pb::DiskSpace free_space;
  free_space.set_bytes(measured.bytes);
  free_space.set_files(measured.files);
  free_space.set_pending_bytes(storage.pending_shards().bytes());
  return free_space;
}

Result<> run_heartbeats(const HeartbeatOptions& options, const Storage& storage,
                        const DiskProbe& disk, const multicast::Drops& drops,
                        std::stop_token stop) {
  ControllerSession session(options, storage, disk, drops);
  for (Duration retry = min_retry_delay; !stop.stop_requested();
       retry = std::min(2 * retry, max_retry_delay)) {
    const uint64_t joins = session.joins();
    const Result<> ended = session.run_connection(stop);
    if (ended || stop.stop_requested()) continue;
    const Error& error = ended.error();
    disk.set_idle_pause({});
    TRY(session.check_disk());
    // A refusal is fatal only before the first join. After that the node keeps serving reads,
    // whatever happens to the controller.
    const bool refused = error.kind == ErrorKind::denied || error.kind == ErrorKind::conflict;
    if (refused && session.joins() == 0) return with_context("this node is refused", error);
    if (session.joins() > joins) retry = min_retry_delay;
    log::warn("{}; trying again until a controller answers", error.message);
    io::pause_for(stop, retry);
  }
  return {};
}

}  // namespace mendcast::node
