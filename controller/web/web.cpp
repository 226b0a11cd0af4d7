#include "controller/web/web.h"

#include "common/base/text.h"
#include "controller/web/metrics.h"
#include "controller/web/page_files.h"
#include "report/json.h"

namespace mendcast::controller {
namespace {

struct Resource {
  std::string type;
  std::string body;
};

Result<Resource> overview(const StatusReporter& reporter) {
  report::Overview shown{TRY(reporter.status()), TRY(reporter.rounds())};
  auto& rounds = *shown.rounds.mutable_rounds();
  const uint64_t newest = rounds.empty() ? 0 : rounds.rbegin()->number();
  const auto is_old = [&](const pb::Round& round) {
    return round.number() + limits::dashboard_rounds <= newest && round.outcome() != "running";
  };
  rounds.erase(std::remove_if(rounds.begin(), rounds.end(), is_old), rounds.end());
  return Resource{"application/json", report::to_json(shown)};
}

Result<Resource> metrics(const Catalog& catalog, const StatusReporter& reporter) {
  // A round that begins drops the oldest record, which must be counted just once.
  for (int tries = 1;; ++tries) {
    const Snapshot before = catalog.state();
    const pb::Rounds rounds = TRY(reporter.rounds());
    if (catalog.state()->cluster.rounds() != before->cluster.rounds() && tries < 3) continue;
    return Resource{"text/plain; version=0.0.4",
                    to_metrics(TRY(reporter.status()), rounds, before->cluster.dropped_rounds())};
  }
}

Result<Resource> look_up(const Catalog& catalog, const StatusReporter& reporter,
                         const std::string& path) {
  if (path == "/api/overview") return overview(reporter);
  if (path == "/metrics") return metrics(catalog, reporter);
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

void serve_web(const Catalog& catalog, const StatusReporter& reporter, http::Exchange& exchange) {
  const http::Request& request = exchange.request();
  http::Headers headers = {{"allow", "GET, HEAD"},
                           {"cache-control", "no-store"},
                           {"content-security-policy", "default-src 'self'"},
                           {"content-type", "text/plain; charset=utf-8"},
                           {"x-content-type-options", "nosniff"}};
  if (request.method != "GET" && request.method != "HEAD") {
    best_effort(
        exchange.respond(405, headers, "nothing can be changed here; use the mendcast command\n"));
  } else if (const Result<Resource> found = look_up(catalog, reporter, request.path)) {
    headers["content-type"] = found->type + "; charset=utf-8";
    best_effort(exchange.respond(200, headers, found->body));
  } else {
    best_effort(exchange.respond(found.error().kind == ErrorKind::not_found ? 404 : 500, headers,
                                 found.error().message + "\n"));
  }
}

}  // namespace mendcast::controller
