#include "controller/web/web.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/base/text.h"
#include "common/http/exposition.h"
#include "common/model/states.h"
#include "common/report/json.h"
#include "controller/web/metrics.h"
#include "controller/web/page_files.h"

namespace mendcast::controller {
namespace {

struct Resource {
  std::string type;
  std::string body;
};

Result<Resource> overview(Reports& reports) {
  Report found = TRY(reports.leader_report());
  report::Overview shown{std::move(found.status), std::move(found.rounds)};
  auto& rounds = *shown.rounds.mutable_rounds();
  const uint64_t newest = rounds.empty() ? 0 : rounds.rbegin()->number();
  const auto is_old = [&](const pb::Round& round) {
    return round.number() + limits::dashboard_rounds <= newest && !is_running(round);
  };
  rounds.erase(std::remove_if(rounds.begin(), rounds.end(), is_old), rounds.end());
  return Resource{"application/json", report::to_json(shown)};
}

// Only the leader exports the cluster's metrics, so that a sum over controllers counts nothing
// twice.
Result<Resource> metrics(Reports& reports) {
  const Result<Report> local = reports.local_report();
  if (!local && local.error().kind != ErrorKind::unavailable) return local.error();
  return Resource{http::Exposition::content_type,
                  local ? to_metrics(local->status, local->rounds, local->earlier) +
                              bucket_metrics(TRY(reports.usage()))
                        : standby_metrics()};
}

Result<Resource> look_up(Reports& reports, const std::string& path) {
  if (path == "/api/overview") return overview(reports);
  if (path == "/metrics") return metrics(reports);
  if (path == "/healthz") return Resource{"text/plain", "ok\n"};
  static const std::map<std::string, std::string> types = {{"html", "text/html"},
                                                           {"css", "text/css"},
                                                           {"js", "text/javascript"},
                                                           {"svg", "image/svg+xml"}};
  const auto file = page_files().find(path == "/" ? "/index.html" : path);
  if (file == page_files().end())
    return fail(ErrorKind::not_found,
                "there is nothing here; try /, /metrics, /healthz or /api/overview");
  return Resource{types.at(split(file->first, '.').back()), std::string(file->second)};
}

}  // namespace

void serve_web(Reports& reports, http::Exchange& exchange) {
  const http::Request& request = exchange.request();
  http::Headers headers = {{"allow", "GET, HEAD"},
                           {"cache-control", "no-store"},
                           {"content-security-policy", "default-src 'self'"},
                           {"content-type", "text/plain; charset=utf-8"},
                           {"x-content-type-options", "nosniff"}};
  if (request.method != "GET" && request.method != "HEAD") {
    exchange.respond(405, headers, "nothing can be changed here; use the mendcast command\n");
  } else if (const Result<Resource> found = look_up(reports, request.path)) {
    headers["content-type"] = found->type + "; charset=utf-8";
    exchange.respond(200, headers, found->body);
  } else {
    exchange.respond(found.error().kind == ErrorKind::not_found ? 404 : 500, headers,
                     found.error().message + "\n");
  }
}

}  // namespace mendcast::controller
