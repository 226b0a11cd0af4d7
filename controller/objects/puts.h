// The controller's side of a put. A client registers the put, sends the shards directly to the
// nodes, and then commits. The registration is a lease: if the client stops renewing it, the put is
// aborted. The shards of an uncommitted put are deleted only after it has been aborted.
#pragma once

#include <atomic>

#include "common/base/guarded.h"
#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"
#include "controller/objects/admission.h"
#include "controller/objects/read_leases.h"
#include "controller/placement/slot_assigner.h"
#include "controller/placement/spare_space.h"

namespace mendcast::controller {

/// Thread-safe.
class Puts {
 public:
  Puts(Catalog& catalog, Membership& membership, const LedgerReplicator& replicator,
       SlotAssigner& assigner, ReadLeases& readers)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        assigner_(assigner),
        readers_(readers) {}

  /// Grants a new lease to each put that was in progress when the controller last stopped.
  Result<> resume();

  /// Registers a batch of puts, and returns a ticket with their write ids and the nodes to send to.
  Result<pb::PutTicket> begin(const pb::BeginPuts& request);
  /// Says whether a batch adds data. A move does not, unless it is to a code with a higher
  /// overhead, and so it may use the space that is kept for repair.
  enum class Growth { none, adds_data };
  /// Registers a batch of puts in one of the groups that `is_eligible` accepts.
  Result<pb::PutTicket> begin_in(const GroupFilter& is_eligible, const pb::BeginPuts& request,
                                 Growth growth);
  /// Extends the puts' leases, and adjusts their reservation to the rate at which they are sending.
  Result<> renew(const pb::WriteIds& ids);
  Result<> abort(const pb::WriteIds& ids);
  /// Commits the puts, and returns once W nodes have synced the commit records. If `expected` is
  /// not null, it must be the object's current version. The objects get the controller's time. It
  /// is safe to repeat a commit.
  Result<pb::Committed> commit(const pb::CommitPuts& request,
                               const pb::Version* expected = nullptr);
  /// Applies one write to the catalog. The write carries the object as the sender described it.
  using Record = std::function<Result<>(Transaction&, const pb::Write&, const ShardLocations&)>;
  /// Commits the puts like `commit`, but calls `record` to apply each write to the catalog.
  Result<> commit_by(const Record& record, const pb::CommitPuts& request);

  /// Returns true if a put of one of the upload's parts, or of its manifest, is in progress.
  bool is_adding_to(const UploadKey& upload);

  /// Aborts the puts whose leases have run out. `elapsed` is the time since the last call.
  Result<> expire(Duration elapsed);

 private:
  struct Lease {
    uint32_t group;
    Duration left;
    DiskSpace reserved{};          // on each node
    uint64_t announced_bytes = 0;  // the total size of the batch's objects
    Time began = Clock::now();
    std::string upload;
  };

  void note_unreached(const Id& write, const google::protobuf::RepeatedPtrField<Id>& nodes);
  void end_leases(const google::protobuf::RepeatedPtrField<Id>& writes);
  Reservations reserved_space();
  bool are_all_groups_full();
  Result<Admission> admit(const State& state, const MembershipView& members,
                          const GroupFilter& is_eligible, const pb::BeginPuts& request,
                          Growth growth);
  Result<> check_unannounced_bytes(const pb::CommitPuts& request);

  Catalog& catalog_;
  Membership& membership_;
  const LedgerReplicator& replicator_;
  SlotAssigner& assigner_;
  ReadLeases& readers_;
  std::mutex admission_mutex_;  // held during admission, so that no space is reserved twice
  SpareSpace spare_space_;      // guarded by `admission_mutex_`
  Guarded<std::map<Id, Lease>> leases_;
  std::atomic<uint32_t> turn_ = 0;  // rotates the slots that hold plain data
};

}  // namespace mendcast::controller
