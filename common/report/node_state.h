// What follows from a node's status.
#pragma once

#include "proto/controller.pb.h"

namespace mendcast::report {

/// A node that has failed by sickness is still heard, and has a problem.
inline bool is_heard(const pb::Status::Node& node) {
  return (node.state() != "down" && node.state() != "failed") || !node.problem().empty();
}

}  // namespace mendcast::report
