#include "node/transfer/incoming_shards.h"

#include "common/base/log.h"
#include "common/base/text.h"
#include "node/transfer/put_listener.h"

namespace mendcast::node {
namespace {

// Receives the shards of one put request.
class ShardReceiver {
 public:
  ShardReceiver(Storage& storage, pb::ShardDescriptor common, Connection& connection,
                std::stop_token stop)
      : storage_(storage),
        descriptor_(std::move(common)),
        connection_(connection),
        stop_(std::move(stop)) {}

  ~ShardReceiver() {
    if (pending_shard_ && stop_.stop_requested()) pending_shard_->keep();
  }

  // Finds how many leading stripes of the pending shard are valid, and tells the writer. Every row
  // is verified again, because data that was not synced before a power loss may be garbage.
  Result<> resume(uint64_t max_stripes) {
    if (descriptor_.write().size() != id_bytes)
      return fail(ErrorKind::invalid, "the request has no valid write id");
    const ShardShape shape = TRY(read_shape(descriptor_));
    permit_ = TRY(storage_.pending_shards().acquire_long_put_permit());
    pending_shard_ = TRY(storage_.pending_shards().open_for(descriptor_.write()));
    TRY(pending_shard_->file().sync());
    Bytes rows(shape.coefficients.rows() * shape.striping.row_offset(1));
    pb::ResumeResponse resumed;
    for (Time reported_at = Clock::now();
         stripe_ < max_stripes && pending_shard_->read(stripe_ * rows.size(), rows) &&
         is_valid(shape.coefficients, rows);
         ++stripe_) {
      if (Clock::now() < reported_at + limits::progress_interval) continue;
      TRY(connection_.send(resumed));
      reported_at = Clock::now();
    }
    TRY(pending_shard_->truncate_to(stripe_ * rows.size()));
    resumed.set_stripes(stripe_);
    resumed.set_ready(true);
    return connection_.send(resumed);
  }

  Result<> receive() {
    const Matrix coefficients = TRY(read_shape(descriptor_)).coefficients;
    PendingShardBatch finished;
    Bytes rows;
    for (pb::WriteFrame frame; !frame.sync();) {
      TRY(next_frame(coefficients, frame, rows));
      if (frame.begin().size() == id_bytes &&
          finished.pending_shards().size() < limits::put_batch_objects)
        TRY(begin(frame));
      if (rows.empty() && !frame.has_end()) continue;
      if (!pending_shard_)
        return fail(ErrorKind::invalid, "rows arrived for a shard that was not begun");
      if (!rows.empty() && !is_valid(coefficients, rows)) {
        return fail(ErrorKind::corrupt,
                    "rows failed their check on arrival; suspect the writer's memory");
      }
      ++stripe_;
      TRY(frame.copy_of().empty() ? pending_shard_->append(rows)
                                  : copy_rows(frame.copy_of(), coefficients));
      if (!frame.has_end()) continue;
      *descriptor_.mutable_object() = frame.end();
      TRY(pending_shard_->finish(descriptor_));
      TRY(finished.add(std::move(pending_shard_)));
    }
    return storage_.publish(descriptor_.slot_generation(), finished);
  }

 private:
  // Receives the next frame and its rows. In a broadcast put the rows are computed from the
  // multicast stream. A node that cannot join that stream reports no error: the writer notices its
  // silence, and falls back on unicast.
  Result<> next_frame(const Matrix& coefficients, pb::WriteFrame& frame, Bytes& rows) {
    if (listener_) TRY(listener_->await_frame());
    TRY(connection_.receive(frame, limits::idle_timeout, &rows));
    if (frame.has_listen()) {
      auto opened = PutListener::open(frame.listen(), connection_, coefficients);
      if (!opened) log::warn("{}", opened.error().message);
      listener_ = opened ? *std::move(opened) : nullptr;
    }
    if (!frame.stop_listening().empty()) {
      log::warn("a put from {} is continuing by unicast: {}",
                to_string(peer_address(connection_.stream().socket())),
                escape(frame.stop_listening()));
      listener_.reset();
    }
    if (!frame.has_sources()) return {};
    if (!listener_) return fail(ErrorKind::invalid, "this node is not listening to the writer");
    return listener_->make_rows(frame.sources(), rows);
  }

  // Fills the pending shard from this node's shard of the write `source`.
  Result<> copy_rows(const Id& source, const Matrix& coefficients) {
    if (source.size() != id_bytes) return fail(ErrorKind::invalid, "the copy has no valid source");
    const ShardReader reader = TRY(storage_.read(descriptor_.slot_generation(), source));
    if (reader.descriptor().coefficients() != descriptor_.coefficients() ||
        reader.descriptor().packet_bytes() != descriptor_.packet_bytes())
      return fail(ErrorKind::conflict, "the source of a copy is encoded differently");
    Bytes rows;
    pb::WriteAck progress;
    progress.set_is_partial(true);
    Time reported_at = Clock::now();
    for (stripe_ = 0; stripe_ < reader.shape().striping.stripes(); ++stripe_) {
      TRY(reader.read(stripe_, rows));
      StripeCheck(source, stripe_, coefficients.columns())
          .convert(StripeCheck(descriptor_.write(), stripe_, coefficients.columns()), coefficients,
                   rows);
      if (!is_valid(coefficients, rows))
        return fail(ErrorKind::corrupt, "the source of a copy is damaged");
      TRY(pending_shard_->append(rows));
      if (Clock::now() < reported_at + limits::progress_interval) continue;
      TRY(connection_.send(progress));
      reported_at = Clock::now();
    }
    return {};
  }

  Result<> begin(const pb::WriteFrame& frame) {
    pending_shard_.reset();
    PendingShards& pending_shards = storage_.pending_shards();
    if (frame.resumable()) permit_ = TRY(pending_shards.acquire_long_put_permit());
    pending_shard_ =
        frame.resumable() ? TRY(pending_shards.open_for(frame.begin())) : pending_shards.create();
    descriptor_.set_write(frame.begin());
    stripe_ = 0;
    return {};
  }

  bool is_valid(const Matrix& coefficients, ByteView rows) const {
    return StripeCheck(descriptor_.write(), stripe_, coefficients.columns())
        .verify(coefficients, rows);
  }

  Storage& storage_;
  pb::ShardDescriptor descriptor_;
  Connection& connection_;
  const std::stop_token stop_;
  std::unique_ptr<PutListener> listener_;
  std::shared_ptr<void> permit_;
  std::unique_ptr<PendingShard> pending_shard_;
  uint64_t stripe_ = 0;
};

}  // namespace

Result<> receive_shards(Storage& storage, const pb::ShardDescriptor& common, Connection& connection,
                        std::stop_token stop) {
  return ShardReceiver(storage, common, connection, std::move(stop)).receive();
}

Result<> resume_shard(Storage& storage, const pb::ResumeWrite& request, Connection& connection,
                      std::stop_token stop) {
  ShardReceiver receiver(storage, request.shard(), connection, std::move(stop));
  TRY(receiver.resume(request.max_stripes()));
  return receiver.receive();
}

}  // namespace mendcast::node
