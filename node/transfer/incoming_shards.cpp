#include "node/transfer/incoming_shards.h"

#include "common/base/log.h"
#include "common/base/text.h"
#include "node/transfer/put_listener.h"

namespace mendcast::node {
namespace {

class ShardIntake {
 public:
  ShardIntake(Storage& storage, pb::ShardDescriptor common, Connection& connection,
              std::stop_token stop)
      : storage_(storage),
        common_(std::move(common)),
        connection_(connection),
        stop_(std::move(stop)) {}

  ~ShardIntake() {
    if (pending_shard_ && stop_.stop_requested()) pending_shard_->keep();
  }

  // What was not synced before a power loss may be anything, so every row is checked again.
  Result<> resume(uint64_t max_stripes) {
    if (common_.write().size() != id_bytes) return fail(ErrorKind::invalid, "it names no write");
    const ShardShape shape = TRY(read_shape(common_));
    admission_ = TRY(storage_.pending_shards().admit_long_put());
    pending_shard_ = TRY(storage_.pending_shards().open_for(common_.write()));
    TRY(pending_shard_->file().sync());
    Bytes rows(shape.coefficients.rows() * shape.striping.row_offset(1));
    pb::Resumed resumed;
    for (Time told_at = Clock::now();
         stripe_ < max_stripes && pending_shard_->read(stripe_ * rows.size(), rows) &&
         is_valid(shape.coefficients, rows);
         ++stripe_) {
      if (Clock::now() < told_at + limits::progress_interval) continue;
      TRY(connection_.send(resumed));
      told_at = Clock::now();
    }
    TRY(pending_shard_->continue_after(stripe_ * rows.size()));
    resumed.set_stripes(stripe_);
    resumed.set_ready(true);
    return connection_.send(resumed);
  }

  Result<> receive() {
    const Matrix coefficients = TRY(read_shape(common_)).coefficients;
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
      TRY(pending_shard_->append(rows));
      if (!frame.has_end()) continue;
      *common_.mutable_object() = frame.end();
      TRY(pending_shard_->finish(common_));
      TRY(finished.add(std::move(pending_shard_)));
    }
    return storage_.publish(common_.slot_generation(), finished);
  }

 private:
  // A node that cannot listen stays silent, and the writer then sends it its rows.
  Result<> next_frame(const Matrix& coefficients, pb::WriteFrame& frame, Bytes& rows) {
    if (listener_) TRY(listener_->await_frame());
    TRY(connection_.receive(frame, limits::idle_timeout, &rows));
    if (frame.has_listen()) {
      auto opened = PutListener::open(frame.listen(), connection_, coefficients);
      if (!opened) log::warn("{}", opened.error().message);
      listener_ = opened ? *std::move(opened) : nullptr;
    }
    if (!frame.stop_listening().empty()) {
      log::warn("a put from {} goes on by unicast: {}",
                to_string(peer_address(connection_.stream().socket())),
                escape(frame.stop_listening()));
      listener_.reset();
    }
    if (!frame.has_sources()) return {};
    if (!listener_) return fail(ErrorKind::invalid, "this node is not listening to the writer");
    return listener_->make_rows(frame.sources(), rows);
  }

  Result<> begin(const pb::WriteFrame& frame) {
    pending_shard_.reset();
    PendingShards& pending_shards = storage_.pending_shards();
    if (frame.resumable()) admission_ = TRY(pending_shards.admit_long_put());
    pending_shard_ =
        frame.resumable() ? TRY(pending_shards.open_for(frame.begin())) : pending_shards.create();
    common_.set_write(frame.begin());
    stripe_ = 0;
    return {};
  }

  bool is_valid(const Matrix& coefficients, ByteView rows) const {
    return StripeCheck(common_.write(), stripe_, coefficients.columns()).verify(coefficients, rows);
  }

  Storage& storage_;
  pb::ShardDescriptor common_;
  Connection& connection_;
  const std::stop_token stop_;
  std::unique_ptr<PutListener> listener_;
  std::shared_ptr<void> admission_;
  std::unique_ptr<PendingShard> pending_shard_;
  uint64_t stripe_ = 0;
};

}  // namespace

Result<> receive_shards(Storage& storage, const pb::ShardDescriptor& common, Connection& connection,
                        std::stop_token stop) {
  return ShardIntake(storage, common, connection, std::move(stop)).receive();
}

Result<> resume_shard(Storage& storage, const pb::ResumeWrite& request, Connection& connection,
                      std::stop_token stop) {
  ShardIntake intake(storage, request.shard(), connection, std::move(stop));
  TRY(intake.resume(request.max_stripes()));
  return intake.receive();
}

}  // namespace mendcast::node
