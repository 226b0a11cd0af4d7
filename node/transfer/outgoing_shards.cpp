#include "node/transfer/outgoing_shards.h"

#include "common/base/log.h"
#include "common/io/wait.h"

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
  const Striping& striping = reader->shape().striping;
  const int all_rows = reader->shape().coefficients.rows();
  const ByteRange range{request.first_byte(), std::min(request.end_byte(), striping.size)};
  const auto first_packet =
      static_cast<int>(std::min<uint32_t>(request.first_packet(), striping.columns));
  for (uint64_t i = range.first_byte / striping.stripe_bytes();
       i * striping.stripe_bytes() < range.end_byte; ++i) {
    const RowRun run = request.has_first_packet()
                           ? striping.rows_holding(range, i, first_packet, all_rows)
                           : RowRun{0, all_rows};
    const size_t offset = run.first * striping.row_bytes(i),
                 bytes = run.count * striping.row_bytes(i);
    // The last rows of a pending shard may still be in transit from the writer, so wait for them.
    const Time deadline = Clock::now() + limits::read_stall_timeout;
    while (reader->read_or_zero(i, run, rows) < bytes && request.has_pending_shard() &&
           Clock::now() < deadline && io::pause_for({}, 10ms)) {
    }
    TRY(connection.queue(pb::Empty(), ByteView(rows).subspan(offset, bytes), limits::idle_timeout));
  }
  return {};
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
