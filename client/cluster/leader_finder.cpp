#include "client/cluster/leader_finder.h"

#include <algorithm>
#include <list>

#include "common/base/exceptions.h"
#include "common/base/text.h"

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

}  // namespace

// Repeatedly asks each controller for its role. All are asked concurrently, so that a frozen one
// does not delay the others.
class LeaderFinder::Search {
 public:
  // If `former` is given, only a possible successor to it is accepted: a leader with a later epoch
  // and a catalog that is at least as new.
  Search(ClusterKey key, std::optional<pb::Role> former)
      : key_(std::move(key)), former_(std::move(former)) {}
  ~Search() { is_stopping_ = true; }

  void ask(const std::string& address, Duration delay) {
    if (is_stopping_ || !answers_.emplace(address, std::nullopt).second) return;
    Result<io::Coroutine> query = io::Coroutine::start([=, this] { keep_asking(address, delay); });
    if (!query) answers_[address] = query.error();
    if (query) queries_.push_back(*std::move(query));
  }

  // Returns the leader once it is known. Until then it makes `set` end when there is news.
  std::optional<Leader> poll(io::WaitSet& set) {
    if (found_ &&
        (!found_->role.idle() || Clock::now() >= found_at_ + idle_leader_wait || has_all_answers()))
      return std::exchange(found_, std::nullopt);
    set.add(has_news_).add(found_ ? found_at_ + idle_leader_wait : Time::max());
    return std::nullopt;
  }

  bool has_all_answers() const {
    return std::ranges::all_of(answers_,
                               [](const auto& entry) { return entry.second.has_value(); });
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
  void keep_asking(const std::string& address, Duration pause) {
    for (std::unique_ptr<Connection> connection; io::pause_for({}, pause); pause = ask_interval) {
      const Result<pb::Role> role = catch_exceptions([&] { return role_of(address, connection); });
      if (io::is_cancelled() || record_answer(address, role, connection)) return;
    }
  }

  Result<pb::Role> role_of(const std::string& address,
                           std::unique_ptr<Connection>& connection) const {
    pb::ControllerRequest request;
    request.mutable_role();
    const auto open = [&] {
      return Connection::open(address, key_, limits::lossy_connect_timeout);
    };
    if (!connection || connection->broken()) connection = TRY(open());
    Result<pb::Role> role = connection->call<pb::Role>(request, limits::handshake_timeout);
    if (role) return role;
    if (connection->broken()) return with_context(address, role.error());
    // A controller of format 1 does not know this request, and is always the leader.
    connection = TRY(open());
    pb::Role sole_leader;
    sole_leader.set_leads(true);
    return sole_leader;
  }

  // Records a controller's answer. Returns true if that controller is an acceptable leader.
  bool record_answer(const std::string& address, const Result<pb::Role>& role,
                     std::unique_ptr<Connection>& connection) {
    const bool leads =
        role && role->leads() &&
        (!former_ || (role->epoch() > former_->epoch() && role->sequence() >= former_->sequence()));
    answers_[address] = role;
    has_news_.set();
    if (role && !role->leader().empty()) ask(role->leader(), {});
    const auto rank = [](const pb::Role& candidate) {
      return std::pair(!candidate.idle(), candidate.sequence());
    };
    if (leads && !found_) found_at_ = Clock::now();
    if (leads && (!found_ || rank(*role) > rank(found_->role)))
      found_ = Leader{address, *role, std::move(connection)};
    return leads;
  }

  const ClusterKey key_;
  const std::optional<pb::Role> former_;
  // The latest answer from each address, or std::nullopt if there has been none.
  std::map<std::string, std::optional<Result<pb::Role>>> answers_;
  std::optional<Leader> found_;
  Time found_at_;
  // Stops new queries from starting during destruction, when the others still run.
  bool is_stopping_ = false;
  io::Event has_news_;
  std::list<io::Coroutine> queries_;
};

LeaderFinder::LeaderFinder(const std::string& addresses, const ClusterKey& key)
    : addresses_(split(addresses, ',')), key_(key), pool_(key) {}

// A controller that has yet to answer is awaited beyond the deadline, because a lossy link may be
// delaying the handshake. That has timeouts of its own.
Result<LeaderFinder::Leader> LeaderFinder::connect() {
  const KnownLeader last = last_.copy();
  if (std::unique_ptr<Connection> idle = pool_.try_take(last.address))
    return Leader{last.address, last.role, std::move(idle)};

  Search search(key_, std::nullopt);
  if (!last.address.empty()) search.ask(last.address, {});
  for (const std::string& address : addresses_)
    search.ask(address, last.address.empty() ? Duration() : head_start);
  for (const Time deadline = Clock::now() + limits::failover_timeout;;) {
    io::WaitSet set;
    if (std::optional<Leader> found = search.poll(set)) return remember(*std::move(found));
    if (search.all_failed() || (Clock::now() >= deadline && search.has_all_answers()))
      return search.failure();
    if (!set.wait()) return with_context("no controller has answered", io::cancelled_error());
  }
}

void LeaderFinder::give_back(Leader leader) {
  if (!leader.role.idle()) pool_.give_back(leader.address, std::move(leader.connection));
}

Result<> LeaderFinder::receive(Leader& leader, Connection::Message& reply, Duration timeout) {
  Connection& connection = *leader.connection;
  if (!elected_) return connection.receive(reply, timeout);
  StallTimer timer(connection.stream(), timeout);
  if (connection.stream().await_input(slow_reply_time)) return connection.receive(reply, timeout);

  Search search(key_, leader.role);
  for (const std::string& address : addresses_) {
    if (address != leader.address) search.ask(address, {});
  }
  for (;;) {
    if (std::optional<Result<>> received = connection.try_receive(reply))
      return *std::move(received);
    io::WaitSet set;
    if (std::optional<Leader> found = search.poll(set)) {
      give_back(remember(*std::move(found)));
      return connection.give_up(fail(ErrorKind::unavailable, "another controller has taken over"));
    }
    connection.stream().watch(set);
    if (const Result<> alive = timer.check(set); !alive) return connection.give_up(alive.error());
    if (!set.wait()) return connection.give_up(io::cancelled_error());
  }
}

LeaderFinder::Leader LeaderFinder::remember(Leader leader) {
  last_.set({leader.address, leader.role});
  elected_ = leader.role.elected();
  protocol_ = leader.role.protocol();
  return leader;
}

}  // namespace mendcast::client
