#include "proto/leader_finder.h"

#include <algorithm>
#include <condition_variable>
#include <thread>

#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast {
namespace {

constexpr Duration head_start = 100ms;  // of the last leader, which mostly still leads
constexpr Duration ask_interval = 200ms;
constexpr Duration rival_time = 300ms;  // for which an idle leader is not yet settled for
constexpr Duration slow_answer = 1s;
constexpr Duration poll_interval = 20ms;

}  // namespace

// Asks each controller for its role, again and again. Each has a thread, so that one which is
// frozen holds up no other.
class LeaderFinder::Search {
 public:
  // Only a leader that may have followed `former` counts.
  Search(ClusterKey key, std::optional<pb::Role> former)
      : key_(std::move(key)), former_(std::move(former)) {}
  ~Search() { cancel(); }

  void ask(const std::string& address, Duration delay) {
    const std::lock_guard lock(mutex_);
    if (!answers_.emplace(address, std::nullopt).second) return;
    ++running_;
    threads_.emplace_back([this, address, delay, stop = stop_.get_token()] {
      std::unique_ptr<Connection> connection;
      for (Duration pause = delay; pause_for(stop, pause) && !probe(address, connection, stop);)
        pause = ask_interval;
      --running_;
    });
  }

  // Gives a leader as soon as there is one.
  std::optional<Leader> poll(Duration timeout) {
    std::unique_lock lock(mutex_);
    answered_.wait_for(lock, timeout, [&] { return is_settled() || is_hopeless_locked(); });
    if (is_settled()) return std::exchange(found_, std::nullopt);
    const std::vector<std::string> named = std::exchange(named_, {});
    lock.unlock();
    for (const std::string& address : named) ask(address, {});
    return std::nullopt;
  }

  bool is_hopeless() {
    const std::lock_guard lock(mutex_);
    return !found_ && is_hopeless_locked();
  }

  Error failure() {
    const std::lock_guard lock(mutex_);
    std::vector<std::string> problems;
    for (const auto& [address, answer] : answers_) {
      if (!answer) {
        problems.push_back(address + " does not answer");
      } else if (*answer) {
        return fail(ErrorKind::unavailable, "no controller leads: {} says that {}", address,
                    (*answer)->reason());
      } else if (answer->error().kind == ErrorKind::denied) {
        return within("the controller refuses", answer->error());
      } else {
        problems.push_back(answer->error().message);
      }
    }
    return fail(ErrorKind::unavailable, "no controller: {}; start {}, or check --controller",
                join(problems, "; "), problems.size() == 1 ? "it" : "one");
  }

  void cancel() { stop_.request_stop(); }
  bool has_ended() const { return running_ == 0; }

 private:
  bool is_settled() const {
    return found_ && (!found_->role.idle() || Clock::now() > found_at_ + rival_time ||
                      std::ranges::all_of(
                          answers_, [](const auto& entry) { return entry.second.has_value(); }));
  }

  bool is_hopeless_locked() const {
    return std::ranges::all_of(answers_,
                               [](const auto& entry) { return entry.second && !*entry.second; });
  }

  Result<pb::Role> role_of(const std::string& address, std::unique_ptr<Connection>& connection,
                           std::stop_token stop) const {
    if (!connection || connection->broken())
      connection = TRY(Connection::open(address, key_, stop));
    pb::ControllerRequest request;
    request.mutable_role();
    Result<pb::Role> role = [&] {
      const auto guard = connection->interrupt_on(stop);
      return connection->call<pb::Role>(request, limits::handshake_time);
    }();
    if (role) return role;
    if (connection->broken()) return within(address, role.error());
    // A controller of format 1 does not know the question, and leads.
    connection = TRY(Connection::open(address, key_, stop));
    pb::Role lone;
    lone.set_leads(true);
    return lone;
  }

  // Gives whether it leads.
  bool probe(const std::string& address, std::unique_ptr<Connection>& connection,
             std::stop_token stop) {
    const Result<pb::Role> role = role_of(address, connection, std::move(stop));
    const bool leads =
        role && role->leads() &&
        (!former_ || (role->epoch() > former_->epoch() && role->sequence() >= former_->sequence()));
    const std::lock_guard lock(mutex_);
    answers_[address] = role;
    if (role && !role->leader().empty()) named_.push_back(role->leader());
    const auto rank = [](const pb::Role& own) { return std::pair(!own.idle(), own.sequence()); };
    if (leads && !found_) found_at_ = Clock::now();
    if (leads && (!found_ || rank(*role) > rank(found_->role)))
      found_ = Leader{address, *role, std::move(connection)};
    answered_.notify_all();
    return leads;
  }

  const ClusterKey key_;
  const std::optional<pb::Role> former_;
  std::stop_source stop_;
  std::atomic<int> running_ = 0;
  std::mutex mutex_;
  std::condition_variable answered_;
  std::map<std::string, std::optional<Result<pb::Role>>> answers_;  // the last of each
  std::vector<std::string> named_;                                  // as the leader, by standbys
  std::optional<Leader> found_;
  Time found_at_;
  std::vector<std::jthread> threads_;
};

LeaderFinder::LeaderFinder(const std::string& addresses, const ClusterKey& key)
    : addresses_(split(addresses, ',')), key_(key), pool_(key) {}

LeaderFinder::~LeaderFinder() = default;

Result<LeaderFinder::Leader> LeaderFinder::connect(std::stop_token stop) {
  const Known last = last_.copy();
  if (std::unique_ptr<Connection> idle = pool_.take_idle(last.address))
    return Leader{last.address, last.role, std::move(idle)};

  auto search = std::make_unique<Search>(key_, std::nullopt);
  if (!last.address.empty()) search->ask(last.address, {});
  for (const std::string& address : addresses_)
    search->ask(address, last.address.empty() ? Duration() : head_start);
  std::optional<Leader> found;
  for (const Time deadline = Clock::now() + limits::failover_time;
       !found && Clock::now() < deadline && !stop.stop_requested() && !search->is_hopeless();)
    found = search->poll(poll_interval);
  Result<Leader> outcome =
      found ? Result<Leader>(adopt(*std::move(found))) : Result<Leader>(search->failure());
  retire(std::move(search));
  return outcome;
}

void LeaderFinder::give_back(Leader leader) {
  if (!leader.role.idle()) pool_.give_back(leader.address, std::move(leader.connection));
}

Result<> LeaderFinder::receive(Leader& leader, Connection::Message& reply, Duration patience) {
  const TlsStream& stream = leader.connection->stream();
  const Time deadline = Clock::now() + patience;
  if (!elected_ || stream.readable(slow_answer)) return leader.connection->receive(reply, patience);

  auto search = std::make_unique<Search>(key_, leader.role);
  for (const std::string& address : addresses_) {
    if (address != leader.address) search->ask(address, {});
  }
  while (!stream.readable(poll_interval) && Clock::now() < deadline) {
    auto found = search->poll({});
    if (!found) continue;
    give_back(adopt(*std::move(found)));
    stream.interrupt();
  }
  retire(std::move(search));
  if (stream.readable()) return leader.connection->receive(reply, patience);
  stream.interrupt();
  best_effort(leader.connection->receive(reply, {}));  // which marks it as broken
  return fail(ErrorKind::unavailable, "no answer for {}", format_duration(patience));
}

LeaderFinder::Leader LeaderFinder::adopt(Leader leader) {
  last_.set({leader.address, leader.role});
  elected_ = leader.role.elected();
  return leader;
}

void LeaderFinder::retire(std::unique_ptr<Search> search) {
  search->cancel();
  const std::lock_guard lock(mutex_);
  retired_.push_back(std::move(search));
  retired_.remove_if([](const std::unique_ptr<Search>& old) { return old->has_ended(); });
}

}  // namespace mendcast
