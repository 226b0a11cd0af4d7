#include "node/transfer/copy.h"

#include "client/get/collector.h"
#include "client/put/put_batch.h"

namespace mendcast::node {
namespace {

// Reports progress, and waits until the controller allows the copy to continue.
Result<> await_permission(Connection& controller, uint64_t bytes) {
  pb::CopyProgress progress;
  progress.set_bytes(bytes);
  TRY(controller.call<pb::Empty>(progress, limits::idle_timeout));
  return {};
}

// The collector verifies the SHA-256 before it returns the last bytes, so a corrupt object is never
// copied in full.
Result<> copy_one(const client::Directory& directory, const pb::Location& source,
                  client::PutBatch& batch, Connection& controller) {
  const pb::Object& object = source.write().object();
  client::Collector collector(directory, client::ReadSource::committed(source), {0, object.size()});
  Bytes buffer;
  for (ByteView bytes = TRY(collector.next()); !bytes.empty(); bytes = TRY(collector.next())) {
    TRY(await_permission(controller, bytes.size()));
    buffer.insert(buffer.end(), bytes.begin(), bytes.end());
    const size_t whole_stripe_bytes = buffer.size() - buffer.size() % batch.stripe_bytes();
    TRY(batch.send(ByteView(buffer).first(whole_stripe_bytes), nullptr));
    buffer.erase(buffer.begin(), buffer.begin() + whole_stripe_bytes);
  }
  return batch.send(buffer, &object);
}

}  // namespace

Result<> copy_writes(client::Link& link, const pb::CopyWrites& request, Connection& controller) {
  if (request.sources_size() != request.ticket().writes_size())
    return fail(ErrorKind::invalid, "the ticket does not match the writes to be copied");
  TRY(await_permission(controller, 0));
  const auto batch = TRY(client::PutBatch::adopt(link, request.ticket(), /*has_all_data=*/false));
  const client::Directory directory(link);
  for (const pb::Location& source : request.sources())
    TRY(copy_one(directory, source, *batch, controller));
  TRY(batch->sync());
  pb::CopyProgress last;
  *last.mutable_commit() = batch->hand_over();
  return controller.send(last);
}

}  // namespace mendcast::node
