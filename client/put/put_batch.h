// A batch of objects that are stored under one ticket, with one commit and one sync on each node.
// The ticket is the controller's permission for the put, and lists the write ids and the nodes.
#pragma once

#include "client/cluster/conditional.h"
#include "client/put/fan_out.h"
#include "client/put/stored.h"

namespace mendcast::client {

/// Not thread-safe. Destroying a batch that has not been committed aborts it.
class PutBatch {
 public:
  /// Gets a ticket from the controller. `has_all_data` says that the caller will not block between
  /// calls, so sending needs no other thread.
  static Result<std::unique_ptr<PutBatch>> begin(Link& link, const pb::BeginPuts& wanted,
                                                 bool has_all_data);
  /// Begins a batch with a ticket that the controller has already issued.
  static Result<std::unique_ptr<PutBatch>> adopt(Link& link, pb::PutTicket ticket,
                                                 bool has_all_data);
  PutBatch(Link& link, pb::PutTicket ticket, const Code& code)
      : link_(link), ticket_(std::move(ticket)), stored_{.code = code} {}
  ~PutBatch();

  size_t stripe_bytes() const { return stored_.code.columns() * ticket_.packet_bytes(); }
  /// Sends the next bytes of the current object. `end` is the object's record if these are its last
  /// bytes. Otherwise `end` is null, and `data` must be a whole number of stripes.
  Result<> send(ByteView data, const pb::Object* end);
  /// Makes each node copy its shard of `source` as the next object. The ticket must have been
  /// issued for that.
  Result<> send_copy(const Id& source, const pb::Object& object);
  /// Makes the commit fail with ErrorKind::not_found unless the object `name` exists.
  void require(const std::string& name) { required_names_.insert(name); }
  /// Waits until a write quorum of nodes has synced every shard. Call it after the last object.
  Result<> sync();
  /// Commits the batch, and waits until a write quorum of nodes has synced every commit record.
  /// Call it after `sync`. `check` and `unlisted_parts`, which Upload describes, are allowed only
  /// for a batch of one object.
  Result<Stored> commit(std::stop_token stop = {}, const Precondition& check = {},
                        const std::vector<uint32_t>& unlisted_parts = {});
  /// Returns the commit request without sending it. Call it instead of `commit` to leave the
  /// controller to commit or abort the batch.
  pb::CommitPuts hand_over();
  /// Returns true if `sync` has succeeded on every node of the ticket.
  bool has_reached_all() const { return std::ssize(synced_) == ticket_.places_size(); }

 private:
  pb::Object add_object(const pb::Object& object);
  pb::CommitPuts commit_request() const;
  void renew_lease();

  Link& link_;
  const pb::PutTicket ticket_;
  Stored stored_;
  uint64_t stripe_ = 0;
  std::atomic<uint64_t> sent_bytes_ = 0;
  std::vector<pb::Place> synced_;
  bool is_committed_ = false;
  std::unique_ptr<FanOut> nodes_;
  std::set<std::string> required_names_;
  io::Coroutine renewer_;
};

}  // namespace mendcast::client
