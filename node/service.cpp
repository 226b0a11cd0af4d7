#include "node/service.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/model/compatibility.h"
#include "node/heartbeat.h"
#include "node/transfer/copy.h"
#include "node/transfer/incoming_shards.h"
#include "node/transfer/outgoing_shards.h"

namespace mendcast::node {
namespace {

// Converts an outcome to an empty reply, and logs it if it is an error.
Result<pb::Empty> to_reply(const Result<>& outcome) {
  if (outcome) return pb::Empty();
  log::warn("{}", outcome.error().message);
  return outcome.error();
}

// A probe's receiver does not count as a reader: it is about to become a newcomer, so a faulty disk
// should fail the probe.
bool is_read_only(const pb::NodeRequest& request) {
  return request.has_read() || request.has_find() || request.has_inventory() ||
         request.has_verify() || request.has_ping() ||
         (request.has_probe() && streams_received(request.probe().topology()) == 0) ||
         (request.has_repair() &&
          std::ranges::none_of(request.repair().targets(), [](const pb::Job::Party& target) {
            return target.is_you() && target.has_slot_generation();
          }));
}

}  // namespace

Result<pb::LedgerAck> Service::replicate(const pb::NodeRequest& request) const {
  TRY(to_reply(storage_.replicate(request.replicate(), request.epoch())));
  disk_.measure_free_space();  // A ledger update follows every put and delete.
  pb::LedgerAck ack;
  *ack.mutable_free_space() = free_space_of(disk_, storage_);
  return ack;
}

void Service::serve(Connection& connection, std::stop_token stop) const {
  RepairSession session(storage_, port_, connection);
  for (pb::NodeRequest request; connection.receive(request, limits::idle_timeout);) {
    const Result<> handled = handle(request, connection, session, stop);
    if (handled) continue;
    if (handled.error().kind == ErrorKind::io) disk_.note_use();
    if (connection.broken()) return;
    log::warn("{}", handled.error().message);
    best_effort(connection.send_error(handled.error()));
    return;
  }
}

// Handles one request. Returning an error closes the connection. An error that is sent as the reply
// leaves it open.
Result<> Service::handle(const pb::NodeRequest& request, Connection& connection,
                         RepairSession& session, std::stop_token stop) const {
  if (!request.node().empty() && request.node() != id_) {
    return fail(ErrorKind::unavailable, "another node now has this address");
  }
  if (request.has_ping() || request.has_probe() || request.has_repair()) heartbeat_.set();
  if (!is_read_only(request)) disk_.note_use();
  if (disk_.was_replaced() && !is_read_only(request))
    return fail(ErrorKind::io, "its data directory has been replaced; restart it");
  switch (request.kind_case()) {
    case pb::NodeRequest::kWrite:
      TRY(receive_shards(storage_, request.write(), connection, std::move(stop)));
      return connection.send(pb::WriteAck());
    case pb::NodeRequest::kResume:
      TRY(resume_shard(storage_, request.resume(), connection, std::move(stop)));
      return connection.send(pb::WriteAck());
    case pb::NodeRequest::kRead:
      return send_shard(storage_, request.read(), connection);
    case pb::NodeRequest::kFind:
      return connection.answer(storage_.ledger().find(request.find()));
    case pb::NodeRequest::kReplicate:
      return connection.answer(replicate(request));
    case pb::NodeRequest::kReadLedger:
      return connection.answer(storage_.read_ledger(request.read_ledger(), request.epoch()));
    case pb::NodeRequest::kInventory:
      return connection.answer(storage_.inventory(request.inventory()));
    case pb::NodeRequest::kVerify:
      return connection.answer(verify_shards(storage_, request.verify()));
    case pb::NodeRequest::kDrop:
      return connection.answer(to_reply(storage_.drop(request.drop(), request.epoch())));
    case pb::NodeRequest::kRepair:
    case pb::NodeRequest::kProbe:
      // A node with a failed disk cannot record the promise. It may still act as a helper, because
      // a helper writes nothing.
      if (disk_.health() || !is_read_only(request)) TRY(storage_.promise(request.epoch()));
      if (request.has_probe()) return session.probe(request.probe());
      if (const std::optional<pb::Probe> probe = as_probe(request.repair()))
        return session.probe(*probe);
      return session.repair(request.repair());
    case pb::NodeRequest::kPromise:
      // The caller can tell from the replica state whether the promise was made.
      best_effort(to_reply(storage_.promise(request.epoch())));
      return connection.answer(storage_.replica_state());
    case pb::NodeRequest::kPing: {
      pb::PingResponse pinged;
      pinged.set_unanswered(pinger_ != nullptr && !request.ping().peers().empty() &&
                            !pinger_->ping(request.ping()));
      return connection.send(pinged);
    }
    case pb::NodeRequest::kCopy:
      return copy_writes(link_, request.copy(), connection);
    case pb::NodeRequest::kEraseGroup:
      TRY(storage_.erase_group(request.erase_group(), request.epoch()));
      return connection.answer(storage_.replica_state());
    case pb::NodeRequest::KIND_NOT_SET:
      break;
  }
  return fail(
      ErrorKind::conflict,
      "this is a node, and it does not know that request; check the address and the versions");
}

}  // namespace mendcast::node
