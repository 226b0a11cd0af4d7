#include "client/cluster/leader_finder.h"

#include <algorithm>
#include <list>

#include "common/base/text.h"
#include "common/io/routine.h"
#include "common/rpc/async_connection.h"

namespace mendcast::client {
namespace {

// The last known leader is asked this much earlier than the others, because it usually still leads.
constexpr Duration head_start = 100ms;
constexpr Duration ask_interval = 200ms;
// After finding an idle leader, the search waits this long for a better one. A leader is idle if no
// node is connected to it, or if it cannot accept changes yet.
constexpr Duration idle_leader_wait = 300ms;
// If a reply takes longer than this, the client starts looking for a new leader.
constexpr Duration slow_reply_time = 1s;
constexpr Duration poll_interval = 20ms;

}  // namespace

// Repeatedly asks each controller for its role. All are asked concurrently, so that a frozen one
// does not delay the others. The search makes progress only during calls to `poll`.
class LeaderFinder::Search {
 public:
  // If `former` is given, only a possible successor to it is accepted: a leader with a later epoch
  // and a catalog that is at least as new.
  Search(std::unique_ptr<io::EventLoop> loop, ClusterKey key, std::optional<pb::Role> former)
      : loop_(std::move(loop)), key_(std::move(key)), former_(std::move(former)) {}
  ~Search() { is_stopping_ = true; }

  void ask(const std::string& address, Duration delay) {
    if (is_stopping_ || !answers_.emplace(address, std::nullopt).second) return;
    queries_.emplace_back(
        *loop_, [=, this](io::Waiter& waiter) { return keep_asking(waiter, address, delay); });
  }

  // Returns the leader as soon as it is known, or std::nullopt if the timeout expires or every
  // controller has failed.
  std::optional<Leader> poll(Duration timeout) {
    loop_->run_until(Clock::now() + timeout, [&] { return is_settled() || all_failed(); });
    return is_settled() ? std::exchange(found_, std::nullopt) : std::nullopt;
  }

  // Returns true if the latest attempt to reach each controller has failed.
  bool all_failed() const {
    return !found_ && std::ranges::all_of(answers_, [](const auto& entry) {
      return entry.second && !*entry.second;
    });
  }

  Error failure() const {
    std::vector<std::string> problems;
    for (const auto& [address, answer] : answers_) {
      if (!answer) {
        problems.push_back(address + " does not answer");
      } else if (*answer) {
        return fail(ErrorKind::unavailable, "no controller leads: {} says that {}", address,
                    (*answer)->reason());
      } else if (answer->error().kind == ErrorKind::denied) {
        return with_context("the controller refused the connection", answer->error());
      } else {
        problems.push_back(answer->error().message);
      }
    }
    return fail(ErrorKind::unavailable, "no controller: {}; start {}, or check --controller",
                join(problems, "; "), problems.size() == 1 ? "it" : "one");
  }

 private:
  bool is_settled() const {
    return found_ && (!found_->role.idle() || Clock::now() > found_at_ + idle_leader_wait ||
                      std::ranges::all_of(
                          answers_, [](const auto& entry) { return entry.second.has_value(); }));
  }

  io::Task<> keep_asking(io::Waiter& waiter, std::string address, Duration pause) {
    std::unique_ptr<Connection> connection;
    for (;; pause = ask_interval) {
      co_await waiter.pause(pause);
      if (waiter.is_cancelled()) co_return;
      const Result<pb::Role> role = co_await role_of(waiter, address, &connection);
      if (waiter.is_cancelled() || record_answer(address, role, connection)) co_return;
    }
  }

  io::Task<Result<pb::Role>> role_of(io::Waiter& waiter, std::string address,
                                     std::unique_ptr<Connection>* connection) const {
    pb::ControllerRequest request;
    request.mutable_role();
    pb::Role role;
    for (;;) {
      if (!*connection || (*connection)->broken() || role.leads()) {
        OpenResult opened = co_await async_open(waiter, address, key_);
        if (!opened) co_return opened.error();
        *connection = *std::move(opened);
      }
      if (role.leads()) co_return role;
      AsyncConnection controller(waiter, **connection);
      const Result<> answered =
          co_await controller.call(&request, &role, limits::handshake_timeout);
      if (answered) co_return role;
      if ((*connection)->broken()) co_return with_context(address, answered.error());
      // A controller of format 1 does not know this request, and is always the leader.
      role.set_leads(true);
    }
  }

  // Records a controller's answer. Returns true if that controller is an acceptable leader.
  bool record_answer(const std::string& address, const Result<pb::Role>& role,
                     std::unique_ptr<Connection>& connection) {
    const bool leads =
        role && role->leads() &&
        (!former_ || (role->epoch() > former_->epoch() && role->sequence() >= former_->sequence()));
    answers_[address] = role;
    if (role && !role->leader().empty()) ask(role->leader(), {});
    const auto rank = [](const pb::Role& candidate) {
      return std::pair(!candidate.idle(), candidate.sequence());
    };
    if (leads && !found_) found_at_ = Clock::now();
    if (leads && (!found_ || rank(*role) > rank(found_->role)))
      found_ = Leader{address, *role, std::move(connection)};
    return leads;
  }

  const std::unique_ptr<io::EventLoop> loop_;
  const ClusterKey key_;
  const std::optional<pb::Role> former_;
  // The latest answer from each address, or std::nullopt if there has been none.
  std::map<std::string, std::optional<Result<pb::Role>>> answers_;
  std::optional<Leader> found_;
  Time found_at_;
  // Stops new queries from starting during destruction, when the event loop still runs.
  bool is_stopping_ = false;
  std::list<io::Routine> queries_;
};

LeaderFinder::LeaderFinder(const std::string& addresses, const ClusterKey& key)
    : addresses_(split(addresses, ',')), key_(key), pool_(key) {}

Result<LeaderFinder::Leader> LeaderFinder::connect(std::stop_token stop) {
  const KnownLeader last = last_.copy();
  if (std::unique_ptr<Connection> idle = pool_.take_idle(last.address))
    return Leader{last.address, last.role, std::move(idle)};

  Search search(TRY(io::EventLoop::open(io::EventLoop::Runner::caller)), key_, std::nullopt);
  if (!last.address.empty()) search.ask(last.address, {});
  for (const std::string& address : addresses_)
    search.ask(address, last.address.empty() ? Duration() : head_start);
  std::optional<Leader> found;
  for (const Time deadline = Clock::now() + limits::failover_timeout;
       !found && Clock::now() < deadline && !stop.stop_requested() && !search.all_failed();)
    found = search.poll(poll_interval);
  if (found) return remember(*std::move(found));
  return search.failure();
}

void LeaderFinder::give_back(Leader leader) {
  if (!leader.role.idle()) pool_.give_back(leader.address, std::move(leader.connection));
}

Result<> LeaderFinder::receive(Leader& leader, Connection::Message& reply, Duration timeout) {
  const TlsStream& stream = leader.connection->stream();
  const Time deadline = Clock::now() + timeout;
  if (!elected_ || stream.readable(slow_reply_time))
    return leader.connection->receive(reply, timeout);

  auto loop = io::EventLoop::open(io::EventLoop::Runner::caller);
  if (!loop) return leader.connection->receive(reply, timeout);
  Search search(*std::move(loop), key_, leader.role);
  for (const std::string& address : addresses_) {
    if (address != leader.address) search.ask(address, {});
  }
  while (!stream.readable() && Clock::now() < deadline) {
    auto found = search.poll(poll_interval);
    if (!found) continue;
    give_back(remember(*std::move(found)));
    stream.interrupt();
  }
  if (stream.readable()) return leader.connection->receive(reply, timeout);
  stream.interrupt();
  best_effort(leader.connection->receive(reply, {}));  // Marks the connection as broken.
  return TlsStream::timeout_error(timeout);
}

LeaderFinder::Leader LeaderFinder::remember(Leader leader) {
  last_.set({leader.address, leader.role});
  elected_ = leader.role.elected();
  return leader;
}

}  // namespace mendcast::client
