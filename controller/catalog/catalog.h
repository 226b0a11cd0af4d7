// What the controller knows that must outlast it.
#pragma once

#include <condition_variable>
#include <mutex>
#include <stop_token>

#include "common/base/group_commit.h"
#include "controller/catalog/transaction.h"

namespace mendcast::controller {

using Snapshot = std::shared_ptr<const State>;

Error no_such_object(const std::string& name);

/// An empty record for an empty store.
Result<pb::ClusterRecord> load_cluster(kv::Reader& store);
/// What makes the catalog in `store` a new owner's. It is for one that may be a backup, or have a
/// twin, and so must prove itself to the nodes as a recovered one does.
Result<kv::Changes> disown(kv::Reader& store);
/// Has the next `Catalog::open` empty the catalog, for it to be rebuilt from the nodes.
Result<> order_recovery(kv::Store& store);

/// Any thread may call. Changes go one at a time, and readers never wait for them.
class Catalog {
 public:
  /// Loads the catalog, or begins a cluster with `code` in an empty store, and opens a new term
  /// and epoch. `store` outlives it.
  static Result<std::unique_ptr<Catalog>> open(kv::Store& store, const Code& code);
  Catalog(kv::Store& store, State state)
      : store_(store), state_(std::make_shared<const State>(std::move(state))) {}

  Snapshot state() const;
  /// Each read sees the last commit, which may be a little ahead of `state`.
  kv::Reader& store() const { return latest_; }
  /// For reads that must agree with one another.
  Result<std::unique_ptr<kv::Reader>> view() const { return store_.snapshot(); }

  /// If `change` succeeds, all that it did is made durable and then visible. If not, none of it.
  /// Changes that wait share the next commit. So one may run on another thread, and only its
  /// Transaction shows it those before it.
  Result<> update(const std::function<Result<>(Transaction&)>& change);
  /// Returns once the changes that have begun are visible in `state` too.
  Result<> await_updates() {
    return update([](Transaction&) { return Result<>(); });
  }

  /// Counts the changes that concern a node: those to the ledgers that it follows, to the epoch and
  /// to the set of groups, and the calls of `announce`.
  uint64_t news_for(const Id& node) const;
  void announce();
  /// Waits for at most `timeout` until that is no longer `seen`.
  void wait_for_news(const Id& node, uint64_t seen, std::stop_token stop, Duration timeout) const;

  struct Whereabouts {
    Id write;
    ShardLocations shard_locations;
  };
  /// The group's writes after `after`, in order of id.
  Result<std::vector<Whereabouts>> whereabouts(uint32_t group, const Id& after, size_t limit) const;

  /// The writes of one placement after `after`, in order of id. Empty at the end.
  Result<std::vector<pb::Write>> writes_in(uint32_t group, const Id& placement, const Id& after,
                                           size_t limit) const;

  /// The write that stands under `name`, and its holdings.
  Result<std::pair<pb::Write, ShardLocations>> find(const std::string& name) const;

 private:
  class Latest : public kv::Reader {
   public:
    explicit Latest(kv::Store& store) : store_(store) {}
    Result<std::optional<std::string>> get(const std::string& key) override;
    Result<std::vector<kv::Entry>> scan(const std::string& prefix, const std::string& after,
                                        size_t limit) override;

   private:
    kv::Store& store_;
  };

  struct Update {
    const std::function<Result<>(Transaction&)>& change;
    Result<> outcome;
  };

  struct News {
    uint64_t count = 0;
    std::condition_variable_any has_come;

    void add() {
      ++count;
      has_come.notify_all();
    }
  };

  void spread_news(const State& before, const State& after);
  void commit(const std::vector<Update*>& updates);

  kv::Store& store_;
  mutable Latest latest_{store_};
  GroupCommit<Update> updates_{limits::shared_commit_changes};
  mutable std::mutex mutex_;
  Snapshot state_;
  mutable std::map<Id, News> news_;  // by node
};

}  // namespace mendcast::controller
