// Who plays which part in a repair: the choice of helpers, newcomers and sources, and their plan.
#pragma once

#include "controller/crew.h"

namespace mendcast::controller {

/// One thread. It remembers who has helped, and who has let a repair down.
class Casting {
 public:
  struct Cast {
    std::vector<int> helpers;  ///< Slots, best first. A plan may need fewer.
    std::vector<Holding> targets;
    Effort bound;
  };
  struct Script {
    Assignment assignment;
    std::vector<Matrix> new_rows;  ///< Of each target.
  };

  Casting();

  /// For a round that gives `slots` to spares.
  Result<Cast> cast(const State& state, const Group& group, const Roll& roll,
                    const std::vector<int>& slots) const;
  Result<Script> draw(const Group& group, const Cast& cast, Strategy strategy);
  /// Whether every source of `assignment` is among `holdings`, up and in good standing.
  bool can_serve(const Assignment& assignment, const Holdings& holdings, const Roll& roll) const;
  /// The exact rebuild of `targets` from the best of `holdings`. Nothing if they are too few.
  Result<std::optional<Assignment>> rebuild(kv::Store& store, const Group& group, const Roll& roll,
                                            const Holdings& holdings, std::vector<Holding> targets);

  void note_help(const Assignment& assignment);
  /// For a while, the node is used only when nobody else will do.
  void shun(const Id& node);

 private:
  bool is_shunned(const Id& node) const;

  Random random_;
  std::map<Id, Time> shunned_until_;
  std::map<Id, uint64_t> rounds_helped_;
};

/// The bytes of one shard of so many bytes of objects, headers aside.
uint64_t shard_share(const Code& code, uint64_t object_bytes);

}  // namespace mendcast::controller
