#include "node/heartbeat.h"

#include <future>

#include "client/cluster/leader_finder.h"
#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/base/version.h"

namespace mendcast::node {
namespace {

constexpr Duration first_retry = 50ms;
constexpr Duration longest_retry = 500ms;
constexpr Duration answer_time = 5s;

class Link {
 public:
  Link(const HeartbeatOptions& options, const Storage& storage, const DiskProbe& disk,
       const multicast::Drops& drops)
      : presence_(options), storage_(storage), disk_(disk), drops_(drops) {}

  // One connection's life. It ends only in failure.
  Result<> attend(std::stop_token stop) {
    client::LeaderFinder::Leader leader = TRY(controllers_.connect(stop));
    Connection* connection = leader.connection.get();
    const auto guard = connection->interrupt_on(stop);
    const pb::ControllerRequest request = TRY(join_request(connection->stream().socket()));
    const auto welcome = TRY(controllers_.call<pb::Welcome>(leader, request, answer_time));
    log::info("joined the controller at {} as {}", leader.address, request.join().node().address());
    ++joins_;
    // The controller says nothing unasked, so input means that it has gone.
    while (!connection->stream().readable(welcome.heartbeat_ms() * 1ms)) {
      TRY(check_disk());
      TRY(controllers_.call<pb::Empty>(leader, heartbeat(), answer_time));
    }
    return fail(ErrorKind::unavailable, "the connection was closed");
  }

  // Fails only for what this process cannot outlive.
  Result<> check_disk() const {
    if (Result<> verdict = disk_.verdict(); !verdict && verdict.error().kind == ErrorKind::conflict)
      return verdict;
    return storage_.check_not_corrupt();
  }

  uint64_t joins() const { return joins_; }

 private:
  // With a disk that hangs, it joins as it was, and vouches for no ledger.
  Result<pb::ReplicaState> replica_state() {
    const bool is_left_over =
        reading_.valid() && reading_.wait_for(0s) != std::future_status::ready;
    if (!is_left_over)
      reading_ = std::async(std::launch::async, &Storage::replica_state, &storage_);
    while (reading_.wait_for(first_retry) != std::future_status::ready) {
      if (last_replica_state_ && !disk_.verdict()) return *last_replica_state_;
    }
    pb::ReplicaState said = TRY(reading_.get());
    last_replica_state_.emplace(said).clear_cursors();
    last_replica_state_->set_blank(false);
    return said;
  }

  Result<pb::ControllerRequest> join_request(const Fd& socket) {
    Address address = presence_.listening;
    if (address.ip == 0) address.ip = local_address(socket).ip;
    pb::ControllerRequest request;
    pb::Join& join = *request.mutable_join();
    join.mutable_node()->set_id(presence_.identity.id);
    join.mutable_node()->set_name(presence_.identity.name);
    join.mutable_node()->set_address(to_string(address));
    join.mutable_node()->set_host(presence_.host);
    join.mutable_node()->set_version(release_version());
    join.mutable_node()->set_protocol(protocol::current);
    join.set_process(process_);
    join.set_on_every_address(presence_.listening.ip == 0);
    join.set_answers_pings(presence_.answers_pings);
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
    if (const Result<> verdict = disk_.verdict(); !verdict)
      beat.set_problem(verdict.error().message);
    beat.set_foreign_datagrams(drops_.foreign);
    beat.set_forged_datagrams(drops_.forged);
    beat.set_replayed_datagrams(drops_.replayed);
    return beat;
  }

  const HeartbeatOptions& presence_;
  const Storage& storage_;
  const DiskProbe& disk_;
  const multicast::Drops& drops_;
  client::LeaderFinder controllers_{presence_.controller, presence_.key};
  const uint64_t process_ = random_u64();
  uint64_t joins_ = 0;
  std::future<Result<pb::ReplicaState>> reading_;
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
  Link link(options, storage, disk, drops);
  std::string last_said;
  for (Duration retry = first_retry; !stop.stop_requested();
       retry = std::min(2 * retry, longest_retry)) {
    const uint64_t joins = link.joins();
    const Error error = link.attend(stop).error();
    if (stop.stop_requested()) break;
    TRY(link.check_disk());
    // A node that has been accepted goes on serving reads, whatever happens to the controller.
    const bool refused = error.kind == ErrorKind::denied || error.kind == ErrorKind::conflict;
    if (refused && link.joins() == 0) return with_context("this node is refused", error);
    if (link.joins() > joins) retry = first_retry;
    if (std::exchange(last_said, error.message) != error.message || link.joins() > joins) {
      log::warn("{}; trying again until a controller answers", error.message);
    }
    pause_for(stop, retry);
  }
  return {};
}

}  // namespace mendcast::node
