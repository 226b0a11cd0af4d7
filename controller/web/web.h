// What --http serves: the dashboard, its JSON, and the metrics. None of it changes anything, or
// tells an object's name or bytes.
#pragma once

#include "common/http/exchange.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

struct Report {
  pb::Status status;
  pb::Rounds rounds;
  pb::RoundTotals earlier;  ///< Of the rounds that are no longer kept.
};

/// Any thread may call.
class Reports {
 public:
  virtual ~Reports() = default;

  /// Unavailable unless this controller leads.
  virtual Result<Report> own_report() = 0;
  /// From whichever does, and without `earlier`.
  virtual Result<Report> leaders_report() = 0;
};

void serve_web(Reports& reports, http::Exchange& exchange);

}  // namespace mendcast::controller
