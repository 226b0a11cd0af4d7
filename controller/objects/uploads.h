// The rules of multipart uploads, which common/model/multipart.h describes.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// Fails unless the upload is still open. Gives its record. `Source` is the store or a Transaction.
template <typename Source>
Result<pb::Write> find_upload(Source& source, const UploadKey& upload) {
  const std::optional<pb::Write> record = TRY(load_named(source, upload.encode()));
  if (record) return *record;
  return fail(ErrorKind::not_found,
              "the upload has been completed, aborted or given up; begin another");
}

/// Comes before the commit of any write. A part needs its upload to be open. A manifest needs
/// the parts to be just those that it was made from, and closes the upload.
Result<> admit_to_upload(Transaction& change, const pb::Write& write);

}  // namespace mendcast::controller
