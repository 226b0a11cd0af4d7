#include "client/cluster/leader_finder.h"

#include <algorithm>
#include <list>

#include "common/base/text.h"
#include "common/io/routine.h"
#include "common/rpc/async_connection.h"

namespace mendcast::client {
namespace {

constexpr Duration head_start = 100ms;  // of the last leader, which mostly still leads
constexpr Duration ask_interval = 200ms;
constexpr Duration rival_time = 300ms;  // for which an idle leader is not yet settled for
constexpr Duration slow_answer = 1s;
constexpr Duration poll_interval = 20ms;

}  // namespace

// Asks each controller for its role, again and again, and all at once, so that one which is frozen
// holds up no other. It goes on only within `poll`.
class LeaderFinder::Search {
 public:
  // Only a leader that may have followed `former` counts.
  Search(std::unique_ptr<io::EventLoop> loop, ClusterKey key, std::optional<pb::Role> former)
      : loop_(std::move(loop)), key_(std::move(key)), former_(std::move(former)) {}
  ~Search() { is_over_ = true; }

  void ask(const std::string& address, Duration delay) {
    if (is_over_ || !answers_.emplace(address, std::nullopt).second) return;
    askers_.emplace_back(
        *loop_, [=, this](io::Waiter& waiter) { return keep_asking(waiter, address, delay); });
  }

  // Gives a leader as soon as there is one.
  std::optional<Leader> poll(Duration timeout) {
    loop_->run_until(Clock::now() + timeout, [&] { return is_settled() || is_hopeless(); });
    return is_settled() ? std::exchange(found_, std::nullopt) : std::nullopt;
  }

  bool is_hopeless() const {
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
        return with_context("the controller refuses", answer->error());
      } else {
        problems.push_back(answer->error().message);
      }
    }
    return fail(ErrorKind::unavailable, "no controller: {}; start {}, or check --controller",
                join(problems, "; "), problems.size() == 1 ? "it" : "one");
  }

 private:
  bool is_settled() const {
    return found_ && (!found_->role.idle() || Clock::now() > found_at_ + rival_time ||
                      std::ranges::all_of(
                          answers_, [](const auto& entry) { return entry.second.has_value(); }));
  }

  io::Task<> keep_asking(io::Waiter& waiter, std::string address, Duration pause) {
    std::unique_ptr<Connection> connection;
    for (;; pause = ask_interval) {
      co_await waiter.pause(pause);
      if (waiter.is_cancelled()) co_return;
      const Result<pb::Role> role = co_await role_of(waiter, address, &connection);
      if (waiter.is_cancelled() || note_answer(address, role, connection)) co_return;
    }
  }

  io::Task<Result<pb::Role>> role_of(io::Waiter& waiter, std::string address,
                                     std::unique_ptr<Connection>* connection) const {
    pb::ControllerRequest request;
    request.mutable_role();
    pb::Role role;
    for (;;) {
      if (!*connection || (*connection)->broken() || role.leads()) {
        Opened opened = co_await async_open(waiter, address, key_);
        if (!opened) co_return opened.error();
        *connection = *std::move(opened);
      }
      if (role.leads()) co_return role;
      AsyncConnection controller(waiter, **connection);
      const Result<> answered =
          co_await controller.call(&request, &role, limits::handshake_timeout);
      if (answered) co_return role;
      if ((*connection)->broken()) co_return with_context(address, answered.error());
      role.set_leads(true);  // a controller of format 1 does not know the question, and leads
    }
  }

  // Gives whether it leads.
  bool note_answer(const std::string& address, const Result<pb::Role>& role,
                   std::unique_ptr<Connection>& connection) {
    const bool leads =
        role && role->leads() &&
        (!former_ || (role->epoch() > former_->epoch() && role->sequence() >= former_->sequence()));
    answers_[address] = role;
    if (role && !role->leader().empty()) ask(role->leader(), {});
    const auto rank = [](const pb::Role& own) { return std::pair(!own.idle(), own.sequence()); };
    if (leads && !found_) found_at_ = Clock::now();
    if (leads && (!found_ || rank(*role) > rank(found_->role)))
      found_ = Leader{address, *role, std::move(connection)};
    return leads;
  }

  const std::unique_ptr<io::EventLoop> loop_;
  const ClusterKey key_;
  const std::optional<pb::Role> former_;
  std::map<std::string, std::optional<Result<pb::Role>>> answers_;  // the last of each
  std::optional<Leader> found_;
  Time found_at_;
  bool is_over_ = false;  // the loop runs on while the askers end
  std::list<io::Routine> askers_;
};

LeaderFinder::LeaderFinder(const std::string& addresses, const ClusterKey& key)
    : addresses_(split(addresses, ',')), key_(key), pool_(key) {}

Result<LeaderFinder::Leader> LeaderFinder::connect(std::stop_token stop) {
  const Known last = last_.copy();
  if (std::unique_ptr<Connection> idle = pool_.take_idle(last.address))
    return Leader{last.address, last.role, std::move(idle)};

  Search search(TRY(io::EventLoop::open(io::EventLoop::Runner::caller)), key_, std::nullopt);
  if (!last.address.empty()) search.ask(last.address, {});
  for (const std::string& address : addresses_)
    search.ask(address, last.address.empty() ? Duration() : head_start);
  std::optional<Leader> found;
  for (const Time deadline = Clock::now() + limits::failover_timeout;
       !found && Clock::now() < deadline && !stop.stop_requested() && !search.is_hopeless();)
    found = search.poll(poll_interval);
  if (found) return adopt(*std::move(found));
  return search.failure();
}

void LeaderFinder::give_back(Leader leader) {
  if (!leader.role.idle()) pool_.give_back(leader.address, std::move(leader.connection));
}

Result<> LeaderFinder::receive(Leader& leader, Connection::Message& reply, Duration timeout) {
  const TlsStream& stream = leader.connection->stream();
  const Time deadline = Clock::now() + timeout;
  if (!elected_ || stream.readable(slow_answer)) return leader.connection->receive(reply, timeout);

  auto loop = io::EventLoop::open(io::EventLoop::Runner::caller);
  if (!loop) return leader.connection->receive(reply, timeout);
  Search search(*std::move(loop), key_, leader.role);
  for (const std::string& address : addresses_) {
    if (address != leader.address) search.ask(address, {});
  }
  while (!stream.readable() && Clock::now() < deadline) {
    auto found = search.poll(poll_interval);
    if (!found) continue;
    give_back(adopt(*std::move(found)));
    stream.interrupt();
  }
  if (stream.readable()) return leader.connection->receive(reply, timeout);
  stream.interrupt();
  best_effort(leader.connection->receive(reply, {}));  // which marks it as broken
  return TlsStream::silence(timeout);
}

LeaderFinder::Leader LeaderFinder::adopt(Leader leader) {
  last_.set({leader.address, leader.role});
  elected_ = leader.role.elected();
  return leader;
}

}  // namespace mendcast::client
