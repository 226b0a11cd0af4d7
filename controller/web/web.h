// The HTTP endpoints behind --http: the dashboard, its JSON and the metrics. They are read-only,
// and never reveal an object's name or contents.
#pragma once

#include "common/http/exchange.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

struct Report {
  pb::Status status;
  pb::Rounds rounds;
  pb::RoundTotals earlier;  ///< Totals of the rounds whose records are no longer kept.
};

/// The source of the data that the endpoints show. Implementations must be thread-safe.
class Reports {
 public:
  virtual ~Reports() = default;

  /// Returns this controller's report. Fails with `unavailable` unless this is the leader.
  virtual Result<Report> local_report() = 0;
  /// Returns the leader's report, whichever controller that is. `earlier` is not filled in.
  virtual Result<Report> leader_report() = 0;
  /// Returns the usage of the buckets. Fails with `unavailable` unless this is the leader.
  virtual Result<pb::Usage> usage() = 0;
};

void serve_web(Reports& reports, http::Exchange& exchange);

}  // namespace mendcast::controller
