// The controller's side of a put. A writer registers, sends shards straight to the nodes, and
// commits. A registration that is not renewed is aborted, and only then are its shards collected.
#pragma once

#include "controller/context.h"

namespace mendcast::controller {

/// Any thread may call.
class Puts {
 public:
  explicit Puts(Context& context) : context_(context) {}

  /// Gives a new lease to each put that was under way when the controller last stopped.
  Result<> resume();

  Result<pb::PutTicket> begin(const pb::BeginPuts& request);
  Result<> renew(const pb::WriteIds& ids);
  Result<> abort(const pb::WriteIds& ids);
  /// Succeeds once the commit records are synced on W nodes. It may be repeated.
  Result<> commit(const pb::CommitPuts& request);

  /// Aborts the puts whose writers have been silent for a lease. `elapsed` is as in Membership.
  Result<> expire(Duration elapsed);

 private:
  struct Lease {
    uint32_t group;
    Duration left;
  };

  Result<const Group*> choose_group(const State& state, const Roll& roll,
                                    const std::string& upload);
  Result<pb::Basis> choose_basis(const Group& group, const Roll& roll);

  Context& context_;
  Guarded<std::map<Id, Lease>> leases_;
  std::atomic<uint32_t> turn_ = 0;
};

/// Buries each overwritten write whose successor's record is safe on W nodes.
Result<> bury_superseded(Context& context);

}  // namespace mendcast::controller
