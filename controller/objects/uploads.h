// Enforces the rules of multipart uploads, which common/model/multipart.h describes.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// Returns the upload's record, or fails if the upload is no longer open. `Source` is the store or
/// a Transaction.
template <typename Source>
Result<pb::Write> find_upload(Source& source, const UploadKey& upload) {
  const std::optional<pb::Write> record = TRY(load_named(source, upload.encode()));
  if (record) return *record;
  return fail(ErrorKind::not_found,
              "the upload has been completed or aborted, or has expired; begin another");
}

/// Fails if a node that a forced start left out may have completed this upload as a locked version,
/// whose parts must not be replaced or deleted.
Result<> check_upload_may_change(const State& state, const pb::Write& record);

/// Checks the multipart rules, and must be called before any write is committed. A part is accepted
/// only while its upload is open. A manifest is accepted only if the upload still has exactly the
/// parts that the manifest was built from, apart from those numbered in `unlisted_parts`. Accepting
/// it deletes those and closes the upload.
Result<> admit_to_upload(Transaction& change, const pb::Write& write,
                         const std::set<uint32_t>& unlisted_parts = {});

}  // namespace mendcast::controller
