// Renders metrics in Prometheus's text format. Once released, a metric keeps its name, its labels
// and its meaning.
#pragma once

#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Returns the leader's metrics. `earlier` has the totals of the rounds that are too old to be in
/// `rounds`.
std::string to_metrics(const pb::Status& status, const pb::Rounds& rounds, pb::RoundTotals earlier);

/// Returns a standby's metrics, which say only that it is not the leader.
std::string standby_metrics();

/// Returns the metrics of the largest buckets.
std::string bucket_metrics(pb::Usage usage);

}  // namespace mendcast::controller
