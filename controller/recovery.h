// Rebuilds the catalog from the nodes' ledgers. Where the shards lie is then found by audits.
#pragma once

#include "controller/context.h"

namespace mendcast::controller {

class Recovery {
 public:
  explicit Recovery(Context& context) : context_(context) {}

  /// Notes what a node has. Any thread may call.
  Result<> hear(const pb::Join& join);

  /// For one thread to call again and again. It merges the ledgers of the nodes heard so far,
  /// and ends the recovery once they are enough.
  Result<> advance(std::stop_token stop);

 private:
  Result<> merge(const Id& node, const pb::Cursor& cursor, std::stop_token stop);
  /// Empty if nothing is left to wait for.
  Result<std::string> what_is_missing();
  Result<> index_writes(uint32_t group);
  Result<> conclude();

  Context& context_;
  Guarded<std::map<Id, pb::Join>> heard_;
  std::map<Id, pb::Join> merged_;
  Time last_news_ = Clock::now();
};

}  // namespace mendcast::controller
