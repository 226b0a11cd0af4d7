// What a put has stored.
#pragma once

#include "common/theory/code.h"
#include "proto/ledger.pb.h"

namespace mendcast::client {

struct Stored {
  std::vector<pb::Object> objects;
  Code code;
  /// How many of the n slots have their shards. The controller fills in the rest.
  int shards = 0;

  int losses_survived() const { return shards - code.k; }
};

}  // namespace mendcast::client
