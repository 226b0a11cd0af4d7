// The controller's side of a put. A writer registers, sends shards straight to the nodes, and
// commits. A registration that is not renewed is aborted, and only then are its shards collected.
#pragma once

#include <atomic>

#include "common/base/guarded.h"
#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"
#include "controller/objects/admission.h"
#include "controller/objects/read_leases.h"

namespace mendcast::controller {

/// Any thread may call.
class Puts {
 public:
  Puts(Catalog& catalog, Membership& membership, const LedgerReplicator& replicator,
       ReadLeases& readers)
      : catalog_(catalog), membership_(membership), replicator_(replicator), readers_(readers) {}

  /// Gives a new lease to each put that was under way when the controller last stopped.
  Result<> resume();

  Result<pb::PutTicket> begin(const pb::BeginPuts& request);
  Result<pb::PutTicket> begin_in(const GroupFilter& is_eligible, const pb::BeginPuts& request);
  Result<> renew(const pb::WriteIds& ids);
  Result<> abort(const pb::WriteIds& ids);
  /// Succeeds once the commit records are synced on W nodes. It may be repeated.
  Result<> commit(const pb::CommitPuts& request, const pb::Version* expected = nullptr);
  /// The same, but `record` says what becomes of each write, which has the object as it was sent.
  using Record = std::function<Result<>(Transaction&, const pb::Write&, const ShardLocations&)>;
  Result<> commit_by(const Record& record, const pb::CommitPuts& request);

  /// Whether a part of the upload, or its manifest, is on its way.
  bool is_adding_to(const UploadKey& upload);

  /// Aborts the puts whose writers have been silent for a lease. `elapsed` is as in Membership.
  Result<> expire(Duration elapsed);

 private:
  struct Lease {
    uint32_t group;
    Duration left;
    DiskSpace promised{};  // on each node
    Time began = Clock::now();
    std::string upload;
  };

  void note_unreached(const Id& write, const google::protobuf::RepeatedPtrField<Id>& nodes);
  void end_leases(const google::protobuf::RepeatedPtrField<Id>& writes);
  std::map<uint32_t, DiskSpace> reserved_space();
  Result<pb::Basis> choose_basis(const Group& group, const MembershipView& members,
                                 std::vector<ShardLocation> takers);

  Catalog& catalog_;
  Membership& membership_;
  const LedgerReplicator& replicator_;
  ReadLeases& readers_;
  std::mutex admitting_;  // so that no room is promised twice
  Guarded<std::map<Id, Lease>> leases_;
  std::atomic<uint32_t> turn_ = 0;
};

}  // namespace mendcast::controller
