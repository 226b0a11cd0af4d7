// Decides when a put may continue, and which nodes it goes on without. It is a state machine with
// no socket and no clock.
#pragma once

#include <optional>

#include "common/base/lag_tracker.h"
#include "common/theory/code.h"

namespace mendcast::client {

/// A put sends the same numbered frames to every node. It waits for all of them, because a node
/// that is left out costs a backfill. It gives up only on a straggler, and only while a write
/// quorum is idle.
class PutMachine {
 public:
  struct Role {
    bool counts_for_quorum = true;  ///< False if the node's shard is retired.
    bool is_known_to_be_slow = false;
  };
  /// The state of the transfer to one node.
  struct Node {
    /// The number of the next frame that the node needs, or std::nullopt while it is disconnected.
    std::optional<uint64_t> wanted = 0;
    std::optional<Time> failed_at;  ///< When the connection was lost, if it has not been restored.
    bool has_ended = false;         ///< Everything is durable, or the node has failed for good.
    bool has_space = true;          ///< Its queue can take another frame.

    // These are needed only from `next_sample_time` on.
    bool is_idle = false;  ///< It has acknowledged everything that was sent.
    uint64_t progress = 0;
    Duration allowance{};  ///< How much longer than usual its connection may be silent.
  };
  struct Step {
    enum class Kind {
      proceed,   ///< Queue the next frame. After the last one, this means that the put is durable.
      wait,      ///< Wait for a node's state to change, or until `next_sample_time`.
      catch_up,  ///< Queue the next frame that `node` has missed.
      abandon,   ///< Go on without `node`, which is a straggler.
      fail,      ///< The put has lost its write quorum.
    };

    Kind kind;
    size_t node = 0;
  };

  PutMachine(const Code& code, std::vector<Role> roles, Time now);

  /// Reports that a frame with `bytes` for each node has been queued. The last frame asks for a
  /// sync.
  void on_frame(uint64_t bytes, bool is_last, Time now);
  /// Reports that a frame has been queued for a node that is catching up.
  void on_catch_up(Time now);
  /// `is_writer_busy` says that the writer is sending by other means, so no node is idle.
  Step next(std::span<const Node> nodes, bool is_writer_busy, Time now);
  Time next_sample_time() const { return lags_.next_sample_time(); }

  uint64_t frames() const { return frames_; }
  bool is_up_to_date(const Node& node) const { return node.wanted == frames_; }
  /// Counts the nodes that are up to date, and count for the quorum.
  int count_up_to_date(std::span<const Node> nodes) const;

 private:
  template <typename Test>
  int count(std::span<const Node> nodes, Test test) const;
  bool has_lost_quorum(std::span<const Node> nodes, Time now);
  bool is_awaited(const Node& node) const;
  void sample(std::span<const Node> nodes, bool is_writer_busy, Time now);

  Code code_;
  std::vector<Role> roles_;
  LagTracker lags_;
  uint64_t frames_ = 0;
  bool is_syncing_ = false;
  std::optional<Time> no_quorum_since_;
  Duration allowance_{};
};

}  // namespace mendcast::client
