// mendcast-controller: keeps the catalog, watches the nodes, and directs repair.
#include <cstdio>

#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/flags/daemon_options.h"
#include "common/flags/program.h"
#include "common/rpc/server.h"
#include "controller/controller.h"
#include "controller/web/web.h"

namespace mendcast::controller {
namespace {

struct Options {
  std::string listen;
  std::string http;
  std::string data;
  std::string key_file;
  std::string code;
  std::string point;
  bool recover = false;
  Settings settings;
};

Result<std::optional<Duration>> parse_duration_or_off(const std::string& text) {
  if (text == "off") return std::optional<Duration>();
  return std::optional(TRY(parse_duration(text)));
}

Result<Duration> parse_fail_after(const std::string& text) {
  const Duration duration = TRY(parse_duration(text));
  if (duration >= 100ms) return duration;
  return fail(ErrorKind::invalid,
              "{} is too short to tell a failure from a delay; use 100ms or more", text);
}

Result<std::string> parse_multicast(const std::string& text) {
  const bool numeric = text.find_first_not_of("0123456789.:") == std::string::npos;
  const Result<Address> address = numeric ? resolve(text) : Address();
  if (address && address->is_multicast() && address->port != 0) return text;
  return fail(ErrorKind::invalid, "'{}' is not a multicast group and port; write one like {}",
              escape(text), RepairSettings().multicast);
}

Result<> check_code(const Options& options) {
  if (check_point(options.point)) TRY(parse_practical_code(options.code, options.point));
  return {};  // a bad point is the fault of its own line
}

// The catalog that was there is kept beside the new one, and never deleted.
Result<> set_aside(const std::string& path) {
  if (!exists(path)) return {};
  const std::string kept = fmt::format("{}.before-{}", path, unix_milliseconds());
  for (const char* suffix : {"-wal", "-shm", ""}) {
    if (std::rename((path + suffix).c_str(), (kept + suffix).c_str()) != 0 && errno != ENOENT)
      return os_error("rename", path + suffix);
  }
  log::info("the old catalog is kept as {}", kept);
  return {};
}

// The flags may repeat the stored code, or say nothing.
Result<> check_stored_code(const Options& options, const State& state) {
  const Code stored = TRY(read_code(state.cluster.code()));
  if (!options.code.empty() || !options.point.empty()) {
    const std::string shape =
        fmt::format("n={},k={},d={},r={}", stored.n, stored.k, stored.d, stored.r);
    Code asked = TRY(parse_code(options.code.empty() ? shape : options.code, options.point));
    asked.width = stored.width;
    if (asked != stored) {
      return fail(ErrorKind::conflict,
                  "this cluster's data has the code {}, and the flags ask for {}; drop --code and "
                  "--point, or use a new --data",
                  to_string(stored), to_string(asked));
    }
  }
  for (const auto& [id, group] : state.groups)
    TRY(check_strategy(group.code, options.settings.repair.strategy));
  return check_strategy(stored, options.settings.repair.strategy);
}

Result<std::unique_ptr<Catalog>> open_catalog(const Options& options, const Code& code) {
  const std::string path = options.data + "/catalog.db";
  if (exists(options.data + "/identity"))
    return fail(ErrorKind::conflict, "{} belongs to a node; give the controller its own --data",
                options.data);
  if (options.recover) TRY(set_aside(path));
  Result<std::unique_ptr<Catalog>> catalog = [&]() -> Result<std::unique_ptr<Catalog>> {
    return Catalog::open(TRY(kv::open_sqlite(path)), code);
  }();
  if (!catalog && catalog.error().kind == ErrorKind::corrupt) {
    return fail(ErrorKind::corrupt,
                "{}; start with --recover to rebuild the catalog from the nodes",
                catalog.error().message);
  }
  if (catalog && options.recover) {
    TRY((*catalog)->update([](Transaction& change) {
      change.edit_cluster().set_recovering(true);
      return Result<>();
    }));
  }
  return catalog;
}

Result<> run(const Options& options) {
  const std::stop_source stop = stop_on_signals();
  const Code code = TRY(parse_practical_code(options.code, options.point));
  const ClusterKey key = TRY(load_key(options.key_file));
  const File lock = TRY(lock_directory(options.data));
  Fd listener = TRY(listen_on(TRY(resolve(options.listen))));
  Fd web_listener = options.http.empty() ? Fd() : TRY(listen_on(TRY(resolve(options.http))));
  const std::unique_ptr<Catalog> catalog = TRY(open_catalog(options, code));
  if (!catalog->state()->cluster.recovering()) TRY(check_stored_code(options, *catalog->state()));

  const std::string address = to_string(local_address(listener));
  const std::unique_ptr<Controller> controller =
      TRY(Controller::start(options.settings, key, *catalog));
  const Server server(std::move(listener), key, [&](Connection& connection, std::stop_token own) {
    controller->serve(connection, std::move(own));
  });
  std::optional<http::Server> web;
  if (web_listener) {
    const std::string web_address = to_string(local_address(web_listener));
    web.emplace(
        std::move(web_listener), limits::dashboard_connections,
        [&](http::Exchange& exchange) { serve_web(*catalog, controller->reporter(), exchange); });
    TRY(replace_file(options.data + "/http-address", web_address + "\n"));
    log::info("the dashboard is at http://{}/", web_address);
  }
  TRY(replace_file(options.data + "/address", address + "\n"));
  log::info("the controller listens on {}", address);
  wait_for_stop(stop.get_token());
  log::info("stopping");
  return {};
}

}  // namespace
}  // namespace mendcast::controller

int main(int argc, char** argv) {
  using namespace mendcast;
  using namespace mendcast::controller;
  Options options;
  Settings& settings = options.settings;
  return run_program(
      {.name = "mendcast-controller",
       .summary = "Keeps a Mendcast cluster's catalog, watches its nodes, and directs repair.",
       .example = "mendcast-controller --listen 0.0.0.0:7400 --data /srv/catalog --key-file "
                  "cluster.key --code n=12,k=8,d=10,r=2",
       .options =
           {
               listen_option(options.listen, "For nodes and clients"),
               {"--data", "DIR", "Holds the catalog", into(options.data), true},
               key_file_option(options.key_file),
               {.name = "--code",
                .placeholder = "CODE",
                .help = fmt::format("{} (default), with alpha=A,beta=B if you like", default_code),
                .set = into(options.code),
                .check = [&] { return check_code(options); }},
               {.name = "--point",
                .placeholder = "POINT",
                .help = "min-storage (default) or min-bandwidth",
                .set = into(options.point),
                .check = [&] { return check_point(options.point); }},
               {"--strategy", "NAME",
                "broadcast (default), cooperative, centralized, unicast, single or whole-file",
                parsed_into(settings.repair.strategy, parse_strategy)},
               {"--fail-after", "TIME", "Silence after which a node has failed (default 60s)",
                parsed_into(settings.repair.fail_after, parse_fail_after)},
               {"--repair-deadline", "TIME|off",
                "When fewer than r failures are repaired (default 24h)",
                parsed_into(settings.repair.deadline, parse_duration_or_off)},
               {"--repair-rate", "RATE",
                "Cap on all repair traffic, such as 100Mbit (default none)",
                parsed_into(settings.repair.bytes_per_second, parse_rate)},
               {"--multicast", "GROUP:PORT",
                "Where helpers send (default " + settings.repair.multicast + ")",
                parsed_into(settings.repair.multicast, parse_multicast)},
               {"--http", "HOST:PORT", "Serve the dashboard and /metrics here (default: nowhere)",
                parsed_into(options.http, check_host_port)},
               {"--scrub-interval", "TIME|off", "How often every shard is checked (default 7d)",
                parsed_into(settings.scrub.interval, parse_duration_or_off)},
               {"--scrub-rate", "RATE", "How fast each node reads for that (default 16MiB)",
                parsed_into(settings.scrub.bytes_per_second, parse_rate)},
               {"--upload-expiry", "TIME|off",
                "When an S3 upload that gets no new part is aborted (default 7d)",
                parsed_into(settings.upload_expiry, parse_duration_or_off)},
               {"--recover", "", "Rebuild a lost or outdated catalog from the nodes",
                into(options.recover)},
               log_level_option(),
           },
       .run = [&] { return run(options); }},
      argc, argv);
}
