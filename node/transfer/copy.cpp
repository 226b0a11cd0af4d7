#include "node/transfer/copy.h"

#include "client/get/collector.h"
#include "client/put/put_batch.h"

namespace mendcast::node {
namespace {

Result<> await_turn(Connection& controller, uint64_t bytes) {
  pb::CopyProgress progress;
  progress.set_bytes(bytes);
  TRY(controller.call<pb::Empty>(progress, limits::idle_timeout));
  return {};
}

// The collector checks the SHA-256 before it gives the last bytes.
Result<> copy_one(const client::Directory& directory, const pb::Location& source,
                  client::PutBatch& batch, Connection& controller) {
  const pb::Object& object = source.write().object();
  client::Collector collector(directory, client::ReadSource::committed(source), {0, object.size()});
  Bytes held;
  for (ByteView bytes = TRY(collector.next()); !bytes.empty(); bytes = TRY(collector.next())) {
    TRY(await_turn(controller, bytes.size()));
    held.insert(held.end(), bytes.begin(), bytes.end());
    const size_t whole = held.size() - held.size() % batch.stripe_bytes();
    TRY(batch.send(ByteView(held).first(whole), nullptr));
    held.erase(held.begin(), held.begin() + whole);
  }
  return batch.send(held, &object);
}

}  // namespace

Result<> copy_writes(client::Link& link, const pb::CopyWrites& order, Connection& controller) {
  if (order.sources_size() != order.ticket().writes_size())
    return fail(ErrorKind::invalid, "the ticket does not fit what is to be copied");
  TRY(await_turn(controller, 0));
  const auto batch =
      TRY(client::PutBatch::adopt(link, order.ticket(), io::EventLoop::Runner::own_thread));
  const client::Directory directory(link);
  for (const pb::Location& source : order.sources())
    TRY(copy_one(directory, source, *batch, controller));
  TRY(batch->sync());
  pb::CopyProgress last;
  *last.mutable_commit() = batch->hand_over();
  return controller.send(last);
}

}  // namespace mendcast::node
