// The steps that a repair plan can assign to a node. Each step applies one matrix to a batch of
// writes, stripe by stripe. Steps advance independently, because a newcomer that also relays must
// not delay relaying while it waits for the rows that it will store.
#pragma once

#include "common/multicast/receiver.h"
#include "common/multicast/sender.h"
#include "node/store/storage.h"

namespace mendcast::node {

/// A validated repair job, with its code and plan decoded.
struct Batch {
  pb::Job job;
  Code code;
  Plan plan;
  std::vector<Striping> stripings;  ///< One for each write of `job`.
  /// For each write, the stripe at which the job starts. The targets already have the earlier ones.
  std::vector<uint64_t> first_stripes;
};

/// A transfer that this node receives.
struct IncomingTransfer {
  int transfer;
  int rows;
  multicast::Receiver* receiver;
};

/// The base class of all steps. For each stripe it gathers the input rows, multiplies them by the
/// matrix, and delivers the result. Not thread-safe.
class Step {
 public:
  /// `batch`, `report` and the receivers in `incoming` must outlive the step. The step records bad
  /// source shards in `report`.
  Step(const Batch& batch, const Matrix& matrix, std::vector<IncomingTransfer> incoming,
       pb::JobProgress& report);
  virtual ~Step() = default;

  /// Does a bounded amount of work without waiting for the network. Returns false if it could make
  /// no progress.
  Result<bool> advance();
  bool finished() const { return write_ == batch_.stripings.size(); }

  /// Returns how many bytes of `transfer` this step has consumed, or std::nullopt if the step does
  /// not read that transfer.
  std::optional<uint64_t> consumed(int transfer) const;

 protected:
  /// Returns false while the destination cannot accept another stripe.
  virtual bool has_space() const { return true; }
  virtual Result<> begin_write() { return {}; }
  /// Returns the input rows of the current stripe, by default from the incoming transfers. `input_`
  /// is large enough to hold copies of them.
  virtual Inputs gather(size_t row_bytes);
  /// Sends or stores `output_`, the result for the current stripe.
  virtual Result<> deliver() = 0;
  virtual Result<> end_write() { return {}; }

  const pb::Write& write() const { return batch_.job.writes(write_); }
  uint64_t position_in(const IncomingTransfer& input) const { return input.rows * row_position_; }
  /// Reports that the shard which `source` has of the current write is bad.
  void report_fault(int source);

  const Batch& batch_;
  const std::vector<IncomingTransfer> incoming_;
  pb::JobProgress& report_;
  size_t write_ = 0;
  uint64_t stripe_ = 0;
  uint64_t row_position_ = 0;  // The sum of the row lengths of all completed stripes.
  Bytes input_;
  Bytes output_;

 private:
  Result<bool> do_stripe();

  const int input_rows_;
  const int output_rows_;
  const LinearMap map_;
  bool begun_ = false;
};

/// Sends linear combinations of the rows that this node receives.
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

}  // namespace mendcast::node
