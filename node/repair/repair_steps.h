// The things that a plan can ask of a node. Each applies one matrix to a batch of writes, stripe
// by stripe, at its own pace: a newcomer that relays must not wait for what it is to store.
#pragma once

#include "common/multicast/receiver.h"
#include "common/multicast/sender.h"
#include "node/store/storage.h"

namespace mendcast::node {

/// A job that has been checked, with its parts in usable form.
struct Batch {
  pb::Job job;
  Code code;
  Plan plan;
  std::vector<Striping> stripings;  ///< Of each write.
};

/// A transfer that this node hears.
struct IncomingTransfer {
  int transfer;
  int rows;
  multicast::Receiver* receiver;
};

class Step {
 public:
  /// `batch`, the receivers of `incoming` and `report` outlive the step. Faults are added to
  /// `report`.
  Step(const Batch& batch, const Matrix& matrix, std::vector<IncomingTransfer> incoming,
       pb::JobProgress& report);
  virtual ~Step() = default;

  /// Does a bounded amount of what can be done now. False if that was nothing.
  Result<bool> advance();
  bool finished() const { return write_ == batch_.stripings.size(); }

  /// How far into `transfer` this step has read, if it reads it at all.
  std::optional<uint64_t> consumed(int transfer) const;

 protected:
  virtual bool has_space() const { return true; }
  virtual Result<> begin_write() { return {}; }
  /// Finds the stripe's rows: by default, the incoming ones. `input_` has room for copies of them.
  virtual Inputs gather(size_t row_bytes);
  /// Disposes of `output_`.
  virtual Result<> deliver() = 0;
  virtual Result<> end_write() { return {}; }

  const pb::Write& write() const { return batch_.job.writes(write_); }
  uint64_t position_in(const IncomingTransfer& heard) const { return heard.rows * row_position_; }
  void blame(int source);

  const Batch& batch_;
  const std::vector<IncomingTransfer> incoming_;
  pb::JobProgress& report_;
  size_t write_ = 0;
  uint64_t stripe_ = 0;
  uint64_t row_position_ = 0;  // one row of every stripe that is done
  Bytes input_;
  Bytes output_;

 private:
  Result<bool> do_stripe();

  const int input_rows_;
  const int output_rows_;
  const LinearMap map_;
  bool begun_ = false;
};

/// Sends combinations of what it hears.
class RelayStep : public Step {
 public:
  RelayStep(const Batch& batch, const Transfer& transfer, std::vector<IncomingTransfer> incoming,
            pb::JobProgress& report, multicast::Sender& sender)
      : Step(batch, transfer.matrix, std::move(incoming), report), sender_(sender) {}

 private:
  bool has_space() const override { return sender_.wants_data(); }
  Result<> deliver() override;

  multicast::Sender& sender_;
};

/// Makes shards, and keeps those of which every row passes its check. Where the plan's matrix gives
/// a bad stripe, it makes that of the rows that have arrived sound, if those are enough.
class NewcomerStep : public Step {
 public:
  /// `rows` are the target's, and `carried` those of each transfer.
  NewcomerStep(const Batch& batch, int target, Matrix rows, std::vector<Matrix> carried,
               std::vector<IncomingTransfer> incoming, pb::JobProgress& report, Storage& storage);

  /// Once finished, on any thread. Gives the positions of the writes that are now durable.
  Result<std::vector<uint32_t>> publish();

 private:
  Result<> begin_write() override;
  Result<> deliver() override;
  Result<> end_write() override;
  ValidRows sift_input(const StripeCheck& check);

  const Matrix rows_;
  const std::vector<Matrix> carried_;
  Storage& storage_;
  pb::ShardDescriptor descriptor_;
  std::map<uint64_t, std::pair<Matrix, Matrix>> bases_;  // by id: the basis, and rows_ times it
  std::unique_ptr<PendingShard> pending_shard_;          // null once a row has failed
  std::set<int> blamed_;                                 // sources, for this write
  PendingShardBatch pending_shards_;
  std::vector<uint32_t> pending_positions_;
};

}  // namespace mendcast::node
