// Aborts the multipart uploads that have had no new part for --upload-expiry.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"
#include "controller/objects/read_leases.h"

namespace mendcast::controller {

/// Not thread-safe.
class UploadExpiry {
 public:
  UploadExpiry(Catalog& catalog, const Membership& membership, const LedgerReplicator& replicator,
               ReadLeases& readers, std::optional<Duration> expiry)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        readers_(readers),
        expiry_(expiry) {}

  /// Looks for expired uploads once an hour, or once per expiry period if that is shorter.
  /// `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  struct Sighting {
    uint64_t order = 0;  // of the upload's latest change
    Duration unchanged_for{};
  };

  Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  ReadLeases& readers_;
  const std::optional<Duration> expiry_;
  Duration since_sweep_{};
  std::map<UploadKey, Sighting> last_seen_;
};

}  // namespace mendcast::controller
