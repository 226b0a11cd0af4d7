// Runs a GetMachine over real connections, to fetch the verified rows of one stripe after another.
#pragma once

#include "client/cluster/directory.h"
#include "client/get/shard_stream.h"

namespace mendcast::client {

/// Not thread-safe. It reports corrupt and missing shards, and slow nodes, to the controller.
class Fetcher {
 public:
  /// The rows of the current stripe from one shard.
  struct Rows {
    const Matrix* coefficients;
    ByteView bytes;
    int first_row;  ///< The position of the first of `bytes` in the shard's rows.
  };

  /// Returns a fetcher of any shards that together have full rank. `source` must outlive it.
  static std::unique_ptr<Fetcher> of_shards(const Directory& directory, const ReadSource& source,
                                            ByteRange range);
  /// Returns a fetcher of only the uncoded rows that overlap `range`, which fails if any of their
  /// nodes does, or is slow. Returns null if some of those rows are not at hand.
  static std::unique_ptr<Fetcher> of_uncoded_rows(const Directory& directory,
                                                  const ReadSource& source, ByteRange range);
  Fetcher(const Directory& directory, const ReadSource& source, ByteRange range,
          std::vector<const pb::Place*> places, bool is_uncoded);
  ~Fetcher();

  /// Fetches the stripe that contains the byte `position`. Returns false if too few nodes deliver
  /// it. Fails only if the wait is cancelled.
  Result<bool> fetch(uint64_t position);
  /// Makes `fetch` use one more shard, because those that it has do not have full rank.
  void need_one_more() { machine_.set_needed(machine_.needed() + 1); }

  std::vector<Rows> rows() const;
  /// Returns numbers that identify the streams that `rows` come from.
  std::vector<uint64_t> shard_ids() const;
  /// Returns the valid rows of the shards that are corrupt in the current stripe.
  const ValidRows& salvaged_rows() const { return salvaged_rows_; }
  /// It is known once `fetch` has got any rows.
  const Striping& striping() const { return striping_.value(); }
  bool is_uncoded() const { return is_uncoded_; }
  /// Describes why `fetch` has returned false.
  Error too_few_shards() const;

 private:
  void poll_streams(io::WaitSet& set);
  Result<> verify(size_t node);
  void on_failure(size_t node, const Error& error);
  void perform(const GetMachine::Step& step);
  void sample();

  const Directory& directory_;
  const ReadSource& source_;
  ByteRange range_;  // It begins at the position of the latest `fetch`.
  const std::vector<const pb::Place*> places_;
  const bool is_uncoded_;
  const std::shared_ptr<void> small_get_;
  GetMachine machine_;
  std::vector<std::unique_ptr<ShardStream>> streams_;  // Null for a node that is not being read.
  std::vector<RowRun> runs_;
  std::vector<uint64_t> stream_ids_;
  uint64_t last_stream_id_ = 0;
  std::optional<Striping> striping_;
  int k_;  // 0 until a node has answered, if the lookup did not return the code.
  int shard_rows_;
  ValidRows salvaged_rows_;
  std::map<size_t, std::string> problems_;  // For the current stripe.
  std::set<size_t> reported_;
};

}  // namespace mendcast::client
