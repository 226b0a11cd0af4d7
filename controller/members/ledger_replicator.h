// Drives History over real connections: it gathers the nodes' promises, keeps their copies of the
// ledgers up to date, and lets others wait for that.
#pragma once

#include "controller/history/history.h"
#include "controller/members/membership.h"
#include "controller/members/node_client.h"

namespace mendcast::controller {

/// Any thread may call.
class LedgerReplicator {
 public:
  LedgerReplicator(Catalog& catalog, Membership& membership, NodeClient& nodes,
                   const History::Options& options)
      : catalog_(catalog),
        membership_(membership),
        nodes_(nodes),
        history_(*catalog.state(), options, Clock::now()) {}

  /// An error is the reason for turning the node away.
  Result<History::Session> admit(const pb::Join& join);
  /// Works with one node for as long as its session lasts. Returns early if
  /// the node should join again.
  void replicate(const History::Session& session, const pb::Join& join, std::stop_token stop);
  bool is_current(const History::Session& session) const;
  void leave(const History::Session& session);

  /// Carries out what History decides. For one thread to call again and again.
  Result<> advance(std::stop_token stop);
  /// Once this is so, the controller must start over, with a recovery.
  bool must_recover_again() const { return must_recover_again_; }
  /// Ends every wait, now and later.
  void shut_down();

  /// As in History.
  std::string why_no_reads() const;
  std::string why_no_changes() const;
  std::string why_no_writes(const Group& group) const;
  bool is_active(uint32_t group) const;
  int count(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes) const;
  bool is_durable(uint32_t group, uint64_t sequence) const;

  /// Waits until `count` reaches `needed`.
  bool await(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes, int needed,
             Duration timeout, std::stop_token stop = {}) const;
  bool await_durable(uint32_t group, uint64_t sequence, Duration timeout) const;
  /// Waits until the group takes writes.
  bool await_open(uint32_t group, Duration timeout) const;

  /// All that has been spent on feeding `node`.
  uint64_t wire_bytes(const Id& node) const;

 private:
  struct Channel;

  Result<> take_step(const History::Session& session, const History::Step& step, Channel& channel,
                     std::stop_token stop);
  Result<> rebuild_catalog(const RecoveryPlan& plan, std::stop_token stop);
  /// Tells History of something, and then all who wait.
  template <typename Event>
  void tell(Event event);
  bool wait_until(const std::function<bool(const State&)>& is_reached, Duration timeout,
                  std::stop_token stop = {}) const;

  Catalog& catalog_;
  Membership& membership_;
  NodeClient& nodes_;
  mutable std::mutex mutex_;
  mutable std::condition_variable_any advanced_;
  History history_;
  std::map<Id, uint64_t> wire_bytes_;
  bool is_shut_down_ = false;
  std::atomic<bool> must_recover_again_ = false;
  std::string logged_reason_;  // of the thread that calls `advance`
};

}  // namespace mendcast::controller
