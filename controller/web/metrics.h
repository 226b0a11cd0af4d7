// Prometheus's text format. A metric, once released, keeps its name, its labels and its meaning.
#pragma once

#include "proto/controller.pb.h"

namespace mendcast::controller {

/// `earlier` sums the rounds that are no longer in `rounds`.
std::string to_metrics(const pb::Status& status, const pb::Rounds& rounds, pb::RoundTotals earlier);

std::string standby_metrics();

}  // namespace mendcast::controller
