// A batch of objects that are stored under one ticket, with one commit and one sync on each node.
// The ticket is the controller's permission for the put, and lists the write ids and the nodes.
#pragma once

#include "client/cluster/conditional.h"
#include "client/put/fan_out.h"
#include "client/put/stored.h"
#include "common/io/background_task.h"

namespace mendcast::client {

/// Not thread-safe. Destroying a batch that has not been committed aborts it.
class PutBatch {
 public:
  /// Gets a ticket from the controller. Use `Runner::caller` if all the data is already in memory,
  /// which needs no other thread. With `Runner::own_thread`, sending continues between calls.
  static Result<std::unique_ptr<PutBatch>> begin(Link& link, const pb::BeginPuts& wanted,
                                                 io::EventLoop::Runner runner);
  /// Begins a batch with a ticket that the controller has already issued.
  static Result<std::unique_ptr<PutBatch>> adopt(Link& link, pb::PutTicket ticket,
                                                 io::EventLoop::Runner runner);
  PutBatch(Link& link, std::unique_ptr<io::EventLoop> own_loop, io::EventLoop& loop,
           pb::PutTicket ticket, const Code& code);
  ~PutBatch();

  size_t stripe_bytes() const { return stored_.code.columns() * ticket_.packet_bytes(); }
  /// Sends the next bytes of the current object. `end` is the object's record if these are its last
  /// bytes. Otherwise `end` is null, and `data` must be a whole number of stripes.
  Result<> send(ByteView data, const pb::Object* end);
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

 private:
  pb::CommitPuts commit_request() const;
  io::Task<> renew_lease(io::Waiter& waiter);

  Link& link_;
  const std::unique_ptr<io::EventLoop> own_loop_;
  const pb::PutTicket ticket_;
  Stored stored_;
  uint64_t stripe_ = 0;
  std::atomic<uint64_t> sent_bytes_ = 0;
  std::vector<pb::Place> synced_;
  bool is_committed_ = false;
  std::unique_ptr<FanOut> nodes_;
  std::stop_source ended_;
  io::BackgroundTask renewal_;
  io::Routine renewing_;
};

}  // namespace mendcast::client
