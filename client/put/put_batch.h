// Objects that are stored under one ticket, with one commit and one sync on each node.
#pragma once

#include "client/cluster/conditional.h"
#include "client/put/fan_out.h"
#include "client/put/stored.h"
#include "common/io/background_task.h"

namespace mendcast::client {

/// One thread at a time. It is aborted unless it has been committed.
class PutBatch {
 public:
  /// Objects that are all in hand need no other thread. Others are sent while the caller is away.
  static Result<std::unique_ptr<PutBatch>> begin(Link& link, const pb::BeginPuts& wanted,
                                                 io::EventLoop::Runner runner);
  /// The same with a ticket that the controller has given unasked.
  static Result<std::unique_ptr<PutBatch>> adopt(Link& link, pb::PutTicket ticket,
                                                 io::EventLoop::Runner runner);
  PutBatch(Link& link, std::unique_ptr<io::EventLoop> own_loop, io::EventLoop& loop,
           pb::PutTicket ticket, const Code& code);
  ~PutBatch();

  size_t stripe_bytes() const { return stored_.code.columns() * ticket_.packet_bytes(); }
  /// The next bytes of the next object. They are whole stripes, unless it ends with them.
  Result<> send(ByteView data, const pb::Object* end);
  /// After the last object: succeeds once W nodes have synced every shard.
  Result<> sync();
  /// After that: succeeds once W nodes have synced every commit record too. A `check` is for a
  /// batch of one.
  Result<Stored> commit(const Precondition& check = {});
  /// In its place, for the controller to commit or abort as it sees fit.
  pb::CommitPuts hand_over();

 private:
  pb::CommitPuts commit_request() const;
  io::Task<> renew_lease(io::Waiter& waiter);

  Link& link_;
  const std::unique_ptr<io::EventLoop> own_loop_;
  const pb::PutTicket ticket_;
  Stored stored_;
  uint64_t stripe_ = 0;
  std::vector<pb::Place> synced_;
  bool is_committed_ = false;
  std::unique_ptr<FanOut> nodes_;
  std::stop_source ended_;
  io::BackgroundTask renewal_;
  io::Routine renewing_;
};

}  // namespace mendcast::client
