// Encodes objects and sends their shards straight to the nodes.
#pragma once

#include "client/cluster/conditional.h"
#include "client/put/stored.h"
#include "common/io/side_digest.h"
#include "mendcast/types.h"

namespace mendcast::client {

class PutBatch;

/// Sees an object when its last byte has been read. It may amend it, or refuse it.
using Finish = std::function<Result<>(pb::Object&)>;

struct Upload {
  /// Its name and whatever else is known beforehand. The writer adds size, digests and time.
  pb::Object object;
  /// None stands for no bytes.
  Source source;
  Finish finish;
  /// If it is known. A put that cannot fit is then refused at its start.
  uint64_t expected_bytes = 0;
  /// Weighed before any shard is sent, and again for the commit. Only for an upload that goes
  /// alone.
  Precondition check;
};

pb::Object object_named(const std::string& name, const Metadata& metadata = {});

/// Stores one object, whose bytes are handed in as they come. Between calls it holds no thread, and
/// about one stripe. Small objects that are stored at the same time share a ticket and its syncs.
///
/// One thread at a time. It is aborted unless it has been finished.
class Writer {
 public:
  /// `expected_bytes` and `check` are as in Upload. `max_stripe_bytes` is a wish, or 0.
  static Result<std::unique_ptr<Writer>> begin(Link& link, pb::Object object,
                                               uint64_t expected_bytes, Precondition check,
                                               size_t max_stripe_bytes = 0);
  /// With a `batch`, which outlives it, the object is the next of that.
  Writer(Link& link, pb::Object object, uint64_t expected_bytes, PutBatch* batch);
  ~Writer();

  Result<> write(ByteView bytes);
  Result<> write_all(const Source& source);
  /// Succeeds once W nodes have synced the shard and the commit record.
  Result<Stored> finish(const Finish& finalize);
  /// In its place, for an object of a batch.
  Result<> end(const Finish& finalize);

 private:
  Result<> begin_batch(bool is_in_hand);
  Result<ByteSpan> free_space();
  ByteView digest_buffer();
  Result<> describe(const Finish& finalize);

  Link& link_;
  pb::Object object_;
  const uint64_t expected_bytes_;
  Precondition check_;
  size_t max_stripe_bytes_ = 0;
  std::unique_ptr<PutBatch> own_batch_;
  PutBatch* batch_;
  Bytes buffer_;
  size_t filled_ = 0;
  io::SideDigest sha256_;
  io::SideDigest md5_{"MD5"};
};

/// Stores up to limits::put_batch_objects objects with one commit, and one sync on each node. It
/// succeeds once W nodes have synced every shard and every commit record.
Result<Stored> put_objects(Link& link, const std::vector<Upload>& uploads);
Result<pb::Object> put_object(Link& link, const Upload& upload);

}  // namespace mendcast::client
