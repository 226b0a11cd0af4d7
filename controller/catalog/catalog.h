// What the controller knows that must outlast it.
#pragma once

#include <condition_variable>
#include <mutex>
#include <stop_token>

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

using Snapshot = std::shared_ptr<const State>;

Error no_such_object(const std::string& name);

/// Any thread may call. Changes go one at a time, and readers never wait for them to be synced.
class Catalog {
 public:
  /// Loads the catalog, or begins a cluster with `code` in an empty store, and opens a new term.
  static Result<std::unique_ptr<Catalog>> open(std::unique_ptr<kv::Store> store, const Code& code);
  Catalog(std::unique_ptr<kv::Store> store, State state)
      : store_(std::move(store)), state_(std::make_shared<const State>(std::move(state))) {}

  Snapshot state() const;
  /// For reading. It may be a little ahead of any snapshot.
  kv::Store& store() const { return *store_; }

  /// If `change` succeeds, all that it did is made durable and then visible. If not, none of it.
  Result<> update(const std::function<Result<>(Transaction&)>& change);

  /// Waits for at most `timeout` until the state is no longer `seen`.
  void wait_for_change(const Snapshot& seen, std::stop_token stop, Duration timeout) const;

  /// Whether a node's ledger is part of the history that this catalog has.
  Result<bool> accounts_for(const pb::Cursor& cursor) const;

  struct Whereabouts {
    Id write;
    Holdings holdings;
  };
  /// The group's writes after `after`, in order of id.
  Result<std::vector<Whereabouts>> whereabouts(uint32_t group, const Id& after, size_t limit);

  /// The writes of one placement after `after`, in order of id. Empty at the end.
  Result<std::vector<pb::Write>> writes_in(uint32_t group, const Id& placement, const Id& after,
                                           size_t limit) const;

  /// The write that stands under `name`, and its holdings.
  Result<std::pair<pb::Write, Holdings>> find(const std::string& name);

 private:
  const std::unique_ptr<kv::Store> store_;
  std::mutex writing_;
  mutable std::mutex mutex_;
  mutable std::condition_variable_any changed_;
  Snapshot state_;
};

}  // namespace mendcast::controller
