// One group's upkeep, on a thread of its own: groups repair independently and at once.
#pragma once

#include "controller/mender.h"

namespace mendcast::controller {

class GroupWorker {
 public:
  GroupWorker(Context& context, uint32_t group, std::stop_token stop)
      : context_(context), group_(group), stop_(stop), mender_(context, group, stop) {}

  /// Until the stop is requested.
  void run();

 private:
  bool is_trusted(const Group& group, const Roll& roll);
  Result<> attend(const State& state, const Roll& roll);
  Result<> audit_newly_joined(const Group& group, const Roll& roll);
  bool is_audited(const Id& node, const Roll& roll);
  bool is_asked_to_repair();
  std::vector<int> due_slots();
  Result<> repair_if_due();
  Result<> finish_drains();
  Result<> free_retired();
  Result<> free_shards(const Id& placement, const Holding& holding);

  Context& context_;
  const uint32_t group_;
  const std::stop_token stop_;
  Mender mender_;
  const Time began_ = Clock::now();
  std::optional<Time> short_of_helpers_at_;
  bool awaits_ledger_ = false;  // of a node that is yet to be audited
};

}  // namespace mendcast::controller
