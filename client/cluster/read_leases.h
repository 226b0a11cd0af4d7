// Tells the controller which writes this client is still reading, so that their shards stay.
#pragma once

#include <condition_variable>
#include <functional>
#include <set>
#include <thread>

#include "common/base/bytes.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Any thread may call, and none waits for the controller. The first lease starts a thread.
class ReadLeases {
 public:
  using Send = std::function<void(const pb::ControllerRequest&, std::stop_token)>;
  /// It is renewed until its last copy goes, which must be before the ReadLeases do.
  using Lease = std::shared_ptr<void>;

  explicit ReadLeases(Send send) : send_(std::move(send)) {}
  /// Waits a moment for the controller to hear of those that have ended.
  ~ReadLeases();

  Lease keep(const Id& write, const Id& reader);

 private:
  using Key = std::pair<Id, Id>;  // the write and the reader

  void end(const Key& key);
  void report(std::stop_token stop);

  const Send send_;
  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::set<Key> held_;
  std::vector<Key> ended_;
  bool is_sending_ = false;
  std::jthread reporter_;
};

}  // namespace mendcast::client
