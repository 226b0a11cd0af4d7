// Encodes objects, and sends their shards directly to the nodes.
#pragma once

#include "client/cluster/conditional.h"
#include "client/put/encryptor.h"
#include "client/put/stored.h"
#include "common/io/background_digest.h"
#include "mendcast/types.h"

namespace mendcast::client {

class PutBatch;

/// Called after the last byte of an object has been read. It may modify the object's record, or
/// return an error to reject the put.
using Finish = std::function<Result<>(pb::Object&)>;

struct Upload {
  /// The object's name, and any other fields that are known in advance. The writer adds the size,
  /// the digests and the modification time.
  pb::Object object;
  /// Supplies the content. An empty function means an empty object.
  Source source;
  Finish finish;
  /// The size, or 0 if it is unknown. Giving it lets a put that cannot fit be rejected at the
  /// start.
  uint64_t expected_bytes = 0;
  /// Evaluated before any shard is sent, and again at the commit. Allowed only if this is the only
  /// upload in the call.
  Precondition check;
  /// For a manifest, the numbers of the upload's other parts, which its commit deletes.
  std::vector<uint32_t> unlisted_parts;
  /// Cancels the commit. Used only if this is the only upload in the call.
  std::stop_token stop;
};

/// An object that must exist for a put to succeed, such as the record of its bucket.
struct Prerequisite {
  std::string name;
  /// Checks that it exists, or creates it. If this has succeeded before, a small put has the
  /// controller make the check in the commit, which saves a round trip, and calls this only if that
  /// fails.
  std::function<Result<>()> establish;
};

pb::Object object_named(const std::string& name, const Metadata& metadata = {});

/// Stores one object, whose bytes the caller supplies incrementally. Between calls it occupies no
/// thread, and buffers about one stripe. Small objects that are stored concurrently share a ticket
/// and its syncs. If the link has a data key, the object is encrypted.
///
/// Not thread-safe. Destroying an unfinished writer aborts the put.
class Writer {
 public:
  /// See Upload for `expected_bytes` and `check`. `max_stripe_bytes` asks the controller for
  /// smaller stripes, and is only a hint; 0 means no preference.
  static Result<std::unique_ptr<Writer>> begin(Link& link, pb::Object object,
                                               uint64_t expected_bytes, Precondition check,
                                               size_t max_stripe_bytes = 0,
                                               Prerequisite prerequisite = {});
  /// If `batch` is not null, the object becomes the next object of that batch, which must outlive
  /// the writer.
  Writer(Link& link, pb::Object object, uint64_t expected_bytes, PutBatch* batch);
  ~Writer();

  Result<> write(ByteView bytes);
  Result<> write_all(const Source& source);
  /// Completes the put. Succeeds once a write quorum of nodes has synced the shards and the commit
  /// record. A stop request cancels the commit, unless the controller has already received it.
  Result<Stored> finish(const Finish& finalize, std::stop_token stop,
                        const std::vector<uint32_t>& unlisted_parts = {});
  /// Completes an object that is part of the caller's batch. Call it instead of `finish`; the
  /// caller then syncs and commits the batch.
  Result<> end(const Finish& finalize);

 private:
  Result<> establish_prerequisite();
  Result<> begin_batch(bool has_all_data);
  Result<> append_stored(ByteView bytes);
  uint64_t expected_stored_bytes() const;
  /// Returns the unfilled part of the buffer. A full buffer is first grown, or sent if it holds
  /// whole stripes.
  Result<ByteSpan> writable_span();
  ByteView digest_buffer();
  /// Completes the object's record, and returns the stored bytes that have yet to be sent.
  Result<ByteView> describe(const Finish& finalize);

  Link& link_;
  pb::Object object_;
  const uint64_t expected_bytes_;
  Precondition check_;
  Prerequisite prerequisite_;
  size_t max_stripe_bytes_ = 0;
  std::unique_ptr<PutBatch> own_batch_;
  PutBatch* batch_;
  Bytes buffer_;
  size_t filled_ = 0;
  io::BackgroundDigest sha256_;
  io::BackgroundDigest md5_{"MD5"};  // Unused if there is an encryptor, which has its own.
  std::optional<Encryptor> encryptor_;
};

/// Stores up to limits::put_batch_objects objects with one commit, and one sync on each node.
/// Succeeds once a write quorum of nodes has synced every shard and every commit record.
Result<Stored> put_objects(Link& link, const std::vector<Upload>& uploads);
Result<pb::Object> put_object(Link& link, const Upload& upload);

}  // namespace mendcast::client
