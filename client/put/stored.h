// The result of a successful put.
#pragma once

#include "common/theory/code.h"
#include "proto/ledger.pb.h"

namespace mendcast::client {

struct Stored {
  std::vector<pb::Object> objects;
  Code code;
  /// How many of the n slots have stored their shards. The controller backfills the rest.
  int shards = 0;

  int losses_survived() const { return shards - code.k; }
};

}  // namespace mendcast::client
