// Decides which nodes a get reads from. It is a state machine with no socket and no clock.
#pragma once

#include <optional>

#include "common/base/lag_tracker.h"

namespace mendcast::client {

/// A get reads from no more nodes than it needs. If one of them is a straggler, the next best node
/// is asked as well, and the straggler is dropped only once that one has overtaken it. Nothing is
/// wasted if the straggler recovers first, as it does when the reader's own link was at fault.
///
/// Nodes are identified by their position in the order of preference.
class GetMachine {
 public:
  struct Step {
    enum class Kind {
      open,            ///< Ask `node` for its shard, from the current stripe on.
      close,           ///< `node` is no longer needed.
      drop_straggler,  ///< `node` has been overtaken, and is to be closed.
      time_out,        ///< `node` is silent. Report that with `on_failure`.
      wait,            ///< Wait for data, or until `next_sample_time`.
      decode,          ///< Enough nodes have delivered the current stripe.
      give_up,         ///< Too few have, and there is no other node to ask.
    };

    Kind kind;
    size_t node = 0;
  };
  /// What is known about the connection to one node.
  struct Measurement {
    uint64_t progress = 0;
    /// How much longer than usual it may be silent. It is not set while the connection is being
    /// opened, which has its own timeout.
    std::optional<Duration> allowance;
  };

  /// `link_allowance` is the further delay that the reader's own link may add to one round trip.
  GetMachine(size_t nodes, size_t needed, Duration link_allowance, Time now);

  Step next();
  size_t needed() const { return needed_; }
  void set_needed(size_t needed) { needed_ = needed; }
  /// Moves on to the next stripe, after one that had `bytes` on each node.
  void advance(uint64_t bytes, Time now);

  void on_stripe(size_t node) { nodes_[node].has_stripe = true; }
  /// Closes the node. It is asked for this stripe again only if `may_be_transient`, and then only
  /// once.
  void on_failure(size_t node, bool may_be_transient);
  Time next_sample_time() const { return lags_.next_sample_time(); }
  /// Takes one measurement for each node.
  void on_sample(std::span<const Measurement> measurements, Time now);

  bool has_stripe(size_t node) const { return nodes_[node].has_stripe; }
  bool is_straggler(size_t node) const { return nodes_[node].is_open && lags_.is_straggler(node); }
  Duration lag_of(size_t node) const { return lags_.lag_of(node); }

 private:
  struct Node {
    bool is_open = false;
    bool has_stripe = false;
    bool is_ruled_out = false;
    bool has_failed_in_stripe = false;
    bool has_timed_out = false;
    int failures = 0;
    int opening = 0;  // It rises with every node that is opened.
  };

  template <typename Test>
  size_t count_open(Test test) const;
  template <typename Test>
  std::optional<size_t> last_opened(Test test) const;
  Step release(size_t node);
  std::optional<size_t> best_candidate() const;

  std::vector<Node> nodes_;
  size_t needed_;
  Duration link_allowance_;
  int openings_ = 0;
  LagTracker lags_;
};

}  // namespace mendcast::client
