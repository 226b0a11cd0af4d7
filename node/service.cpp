#include "node/service.h"

#include "common/base/log.h"
#include "node/shard_streams.h"

namespace mendcast::node {
namespace {

Result<pb::Empty> acknowledged(const Result<>& outcome) {
  if (outcome) return pb::Empty();
  log::warn("{}", outcome.error().message);
  return outcome.error();
}

}  // namespace

void Service::serve(Connection& connection) const {
  RepairSession session(storage_, port_, connection);
  for (pb::NodeRequest request; connection.receive(request, limits::idle_time);) {
    const Result<> handled = handle(request, connection, session);
    if (handled) continue;
    if (connection.broken()) return;
    log::warn("{}", handled.error().message);
    best_effort(connection.send_error(handled.error()));
    return;
  }
}

// An error that is returned, and not sent as the answer, ends the connection.
Result<> Service::handle(const pb::NodeRequest& request, Connection& connection,
                         RepairSession& session) const {
  if (!request.node().empty() && request.node() != id_) {
    return fail(ErrorKind::unavailable, "another node now has this address");
  }
  switch (request.kind_case()) {
    case pb::NodeRequest::kWrite:
      TRY(receive_shards(storage_, request.write(), connection));
      return connection.send(pb::Empty());
    case pb::NodeRequest::kRead:
      return send_shard(storage_, request.read(), connection);
    case pb::NodeRequest::kFind:
      return connection.answer(storage_.ledger().find(request.find()));
    case pb::NodeRequest::kFeed:
      return connection.answer(acknowledged(storage_.feed(request.feed(), request.epoch())));
    case pb::NodeRequest::kReadLedger:
      return connection.answer(storage_.read_ledger(request.read_ledger(), request.epoch()));
    case pb::NodeRequest::kInventory:
      return connection.answer(storage_.inventory(request.inventory()));
    case pb::NodeRequest::kVerify:
      return connection.answer(verify_shards(storage_, request.verify()));
    case pb::NodeRequest::kDrop:
      return connection.answer(acknowledged(storage_.drop(request.drop(), request.epoch())));
    case pb::NodeRequest::kRepair:
      TRY(storage_.promise(request.epoch()));
      return session.run(request.repair());
    case pb::NodeRequest::kPromise:
      best_effort(acknowledged(storage_.promise(request.epoch())));  // the testimony tells
      return connection.answer(storage_.testimony());
    case pb::NodeRequest::KIND_NOT_SET:
      break;
  }
  return fail(
      ErrorKind::conflict,
      "this is a node, and it does not know that request; check the address and the versions");
}

}  // namespace mendcast::node
