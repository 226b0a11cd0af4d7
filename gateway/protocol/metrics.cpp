#include "gateway/protocol/metrics.h"

#include "common/base/units.h"
#include "common/http/exposition.h"

namespace mendcast::s3 {

void Metrics::count_response(std::string_view operation, int status, Duration elapsed) {
  const double seconds = to_seconds(elapsed);
  by_operation_.with([&](auto& all) {
    Counts& counts = all[operation];
    ++counts.by_status[status];
    ++counts.responses;
    counts.seconds += seconds;
    for (size_t i = 0; i < bounds_in_seconds.size(); ++i)
      counts.within_bound[i] += seconds <= bounds_in_seconds[i] ? 1 : 0;
  });
}

void Metrics::count_error(std::string_view operation, std::string_view code) {
  by_operation_.with([&](auto& all) { ++all[operation].by_error[code]; });
}

std::string Metrics::text() const {
  http::Exposition requests, errors, times;
  requests.metric("gateway_requests_total", "S3 requests that have been answered.");
  errors.metric("gateway_errors_total",
                "S3 requests that have failed, including after the response began.");
  times.histogram("gateway_request_duration_seconds",
                  "Time from receiving a request's headers to sending the response's headers.");
  for (const auto& [name, counts] : by_operation_.copy()) {
    const http::Exposition::Labels::value_type operation("operation", name);
    for (const auto& [status, count] : counts.by_status)
      requests.sample(count, {operation, {"status", std::to_string(status)}});
    for (const auto& [code, count] : counts.by_error)
      errors.sample(count, {operation, {"code", std::string(code)}});
    for (size_t i = 0; i < bounds_in_seconds.size(); ++i)
      times.sample(counts.within_bound[i],
                   {operation, {"le", fmt::format("{}", bounds_in_seconds[i])}}, "_bucket");
    times.sample(counts.responses, {operation, {"le", "+Inf"}}, "_bucket")
        .sample(counts.seconds, {operation}, "_sum")
        .sample(counts.responses, {operation}, "_count");
  }
  return requests.text + errors.text + times.text;
}

}  // namespace mendcast::s3
