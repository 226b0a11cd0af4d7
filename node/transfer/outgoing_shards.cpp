#include "node/transfer/outgoing_shards.h"

#include "common/base/log.h"
#include "common/base/signals.h"

namespace mendcast::node {
namespace {

// Opening a shard costs about as much as reading this many bytes.
constexpr uint64_t min_bytes_per_shard = 16 * KiB;

pb::VerifyResponse::Verdict verdict_for(const Error& error) {
  if (error.kind == ErrorKind::not_found) return pb::VerifyResponse::MISSING;
  log::warn("{}", error.message);
  return pb::VerifyResponse::DAMAGED;
}

}  // namespace

Result<> send_shard(const Storage& storage, const pb::ReadShard& request, Connection& connection) {
  const Result<ShardReader> reader = request.has_pending_shard()
                                         ? storage.read_as(request.pending_shard())
                                         : storage.read(request.slot_generation(), request.write());
  if (!reader) return connection.send_error(reader.error());
  TRY(connection.queue(reader->descriptor(), {}, limits::idle_timeout));
  Bytes rows;
  const RowRun all{0, reader->shape().coefficients.rows()};
  const Striping& striping = reader->shape().striping;
  const uint64_t end = std::min(request.end_byte(), striping.size);
  for (uint64_t i = request.first_byte() / striping.stripe_bytes();
       i * striping.stripe_bytes() < end; ++i) {
    // The last rows of a pending shard may still be in transit from the writer, so wait for them.
    const Time deadline = Clock::now() + limits::read_stall_timeout;
    while (reader->read_or_zero(i, all, rows) < reader->shape().stripe_bytes(i) &&
           request.has_pending_shard() && Clock::now() < deadline)
      pause_for({}, 10ms);
    TRY(connection.queue(pb::Empty(), rows, limits::idle_timeout));
  }
  return connection.stream().flush(limits::idle_timeout);
}

Result<pb::VerifyResponse> verify_shards(const Storage& storage, const pb::Verify& request) {
  pb::VerifyResponse result;
  uint64_t stripe = request.first_stripe();
  uint64_t spent = 0;
  Bytes rows;
  storage.drop_small_shard_cache();
  for (const Id& write : request.shards().writes()) {
    if (spent >= request.max_bytes()) break;
    const Result<ShardReader> reader = storage.read(request.shards().slot_generation(), write);
    bool valid = static_cast<bool>(reader);
    if (valid) reader->drop_page_cache();
    for (; valid && stripe < reader->shape().striping.stripes(); ++stripe) {
      if (spent >= request.max_bytes()) {
        result.set_next_stripe(stripe);
        return result;
      }
      const Matrix& coefficients = reader->shape().coefficients;
      valid = reader->read(stripe, rows) &&
              StripeCheck(write, stripe, coefficients.columns()).verify(coefficients, rows);
      result.set_bytes(result.bytes() + rows.size());
      spent += rows.size();
    }
    result.add_verdicts(!reader ? verdict_for(reader.error())
                        : valid ? pb::VerifyResponse::VALID
                                : pb::VerifyResponse::DAMAGED);
    spent += min_bytes_per_shard;
    stripe = 0;
  }
  return result;
}

}  // namespace mendcast::node
