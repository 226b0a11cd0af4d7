#include "controller/daemon.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/base/version.h"
#include "common/coding/linear_map.h"
#include "common/flags/daemon_options.h"
#include "common/http/server.h"
#include "common/io/wait.h"
#include "common/model/states.h"
#include "common/rpc/server.h"
#include "controller/frontend.h"
#include "controller/repair/policy.h"
#include "controller/standby/election_participant.h"

namespace mendcast::controller {
namespace {

// The leadership of a controller that runs without etcd. It never ends.
class SoleLeadership : public Leadership {
 public:
  explicit SoleLeadership(const std::string& address) {
    self_.set_address(address);
    self_.set_version(release_version());
    self_.set_role(name_of(ControllerRole::leader));
  }

  bool is_elected() const override { return false; }
  bool is_held() const override { return true; }
  std::stop_token ended() const override { return {}; }
  std::vector<pb::Status::Controller> controllers() const override { return {self_}; }
  Result<> forget_controller(const std::string& /*address*/) override {
    return fail(ErrorKind::conflict, "that is the only controller");
  }

 private:
  pb::Status::Controller self_;
};

Result<Duration> parse_fail_after(const std::string& text) {
  const Duration duration = TRY(parse_duration(text));
  if (duration >= 100ms) return duration;
  return fail(ErrorKind::invalid,
              "{} is too short to tell a failure from a delay; use 100ms or more", text);
}

Result<> check_etcd(const std::vector<std::string>& urls, const etcd::CredentialPaths& files) {
  if (files.certificate.empty() != files.key.empty())
    return fail(ErrorKind::invalid, "give both --etcd-cert and --etcd-key, or neither");
  const auto is_plain = [](const std::string& url) { return url.starts_with("http:"); };
  if ((!files.ca.empty() || !files.certificate.empty()) &&
      (urls.empty() || std::ranges::any_of(urls, is_plain))) {
    return fail(ErrorKind::invalid,
                "certificates for etcd need --etcd, with URLs that begin with https://");
  }
  if (!files.login.empty() && urls.empty())
    return fail(ErrorKind::invalid, "--etcd-login-file needs --etcd; give both, or neither");
  return {};
}

// Reloads the files every second, so that tools which renew certificates need not send a signal.
void keep_reloading(std::stop_token stop, etcd::CredentialFiles& files) {
  std::string last_error;
  while (io::pause_for(stop, 1s)) {
    const Result<> loaded = files.load();
    const std::string error = loaded ? "" : loaded.error().message;
    if (std::exchange(last_error, error) != error && !loaded)
      log::warn("keeping the previous credentials for etcd: {}", error);
  }
}

// Checks the flags against the catalog. --code and --point must either match the stored code or be
// absent, and --strategy and --tolerate must suit the code of every group.
Result<> check_stored_code(const Options& options, kv::Reader& store) {
  const pb::ClusterRecord cluster = TRY(load_cluster(store));
  const auto check_settings = [&](const Code& code) -> Result<> {
    TRY(check_strategy(code, options.settings.repair.strategy()));
    return check_tolerance(code, options.settings.repair);
  };
  if (cluster.recovering()) return {};
  if (cluster.sequence() == 0)
    return check_settings(TRY(parse_practical_code(options.code, options.point)));
  const Code stored = TRY(read_code(cluster.code()));
  const bool has_flags = !options.code.empty() || !options.point.empty();
  // Once a group has been retired, the flags may describe its code, so they are ignored.
  if (has_flags && !cluster.retired_groups().empty()) {
    log::info("--code and --point are ignored; new groups have the code {}", to_string(stored));
  } else if (has_flags) {
    const std::string shape =
        fmt::format("n={},k={},d={},r={}", stored.n, stored.k, stored.d, stored.r);
    Code asked = TRY(parse_code(options.code.empty() ? shape : options.code, options.point));
    asked.width = stored.width;
    if (asked != stored) {
      return fail(ErrorKind::conflict,
                  "this cluster's data has the code {}, and the flags ask for {}; drop --code and "
                  "--point, or for a new cluster use a new --data",
                  to_string(stored), to_string(asked));
    }
  }
  TRY(for_each(store, keys::groups, [&](const kv::Entry& entry) -> Result<> {
    Group group{.id = static_cast<uint32_t>(kv::decode_key_number(entry.key))};
    TRY(load_layout(store, group));
    return check_settings(group.code);
  }));
  return check_strategy(stored, options.settings.repair.strategy());
}

// Opens the catalog's database. With --recover, the old catalog is set aside first. With etcd, a
// corrupt catalog is set aside too, since the leader can send a new one.
Result<std::unique_ptr<kv::Store>> open_store(const Options& options) {
  if (exists(options.data + "/identity"))
    return fail(ErrorKind::conflict, "{} belongs to a node; give the controller its own --data",
                options.data);
  if (options.recover) TRY(set_catalog_aside(options.data));
  Result<std::unique_ptr<kv::Store>> opened = kv::open_sqlite(catalog_path(options.data));
  if (!opened && opened.error().kind == ErrorKind::corrupt && !options.etcd.urls.empty()) {
    log::warn("{}; the leader will send a new catalog", opened.error().message);
    TRY(set_catalog_aside(options.data));
    opened = kv::open_sqlite(catalog_path(options.data));
  }
  std::unique_ptr<kv::Store> store = TRY(std::move(opened));
  if (options.recover) TRY(mark_for_recovery(*store));
  TRY(check_stored_code(options, *store));
  return store;
}

// Returns the address at which other controllers, and the clients that they redirect, can reach
// this one. If it listens on all addresses, this is the local address of the route to etcd.
std::string advertised_address(const Options& options, Address listening) {
  if (!listening.ip.is_unspecified())
    return fmt::format("{}:{}", options.listen.substr(0, options.listen.rfind(':')),
                       listening.port);
  const bool has_ipv6 = listening.ip.is_v6();
  for (const std::string& url : options.etcd.urls) {
    const Result<Address> member = resolve(etcd::host_port_of(url));
    const Result<Ip> local_ip = member ? source_ip_for(*member) : member.error();
    if (local_ip && (has_ipv6 || local_ip->is_v4()) &&
        (listening.ip.is_unspecified() || listening.is_loopback()))
      listening.ip = *local_ip;
  }
  if (!options.etcd.urls.empty() && (listening.ip.is_unspecified() || listening.is_loopback()))
    log::warn(
        "other hosts cannot reach this controller as {}; give --listen this host's own address",
        to_string(listening));
  return to_string(listening);
}

// The frontend that SIGHUP passes new settings to, or null. The signal thread may outlive it.
using ReloadTarget = Guarded<Frontend*>;

Result<> serve(const Options& options, const ClusterKey& key, ReloadTarget& reload_target,
               std::stop_token stop) {
  const Code code = TRY(parse_practical_code(options.code, options.point));
  TRY(check_etcd(options.etcd.urls, options.etcd_files));
  const auto credentials = std::make_shared<etcd::CredentialFiles>(options.etcd_files);
  TRY(credentials->load());
  const bool elected = !options.etcd.urls.empty();
  TRY(key.reload());
  const File lock = TRY(lock_directory(options.data));
  Fd listener = TRY(listen_on(TRY(resolve_own_address("--listen", options.listen))));
  Fd web_listener = options.http.empty()
                        ? Fd()
                        : TRY(listen_on(TRY(resolve_own_address("--http", options.http))));
  const Address listening = local_address(listener);
  const std::string address = advertised_address(options, listening);

  std::unique_ptr<kv::Store> store = TRY(open_store(options));
  // Check whether the catalog is a backup or a copy. This also applies to a catalog that is being
  // used with etcd for the first time.
  std::unique_ptr<StampedStore> stamped;
  if (!elected || TRY(load_position(*store)).log().empty())
    stamped = TRY(StampedStore::open(*store, options.data));
  SoleLeadership sole_leadership(address);
  const DiskProbe disk(options.data);
  Frontend frontend(options.settings, key, code, disk, elected);
  reload_target.set(&frontend);
  const std::shared_ptr<void> reset_target(nullptr, [&](void*) { reload_target.set(nullptr); });
  frontend.stand_by("", "it is starting");
  if (!elected) TRY(frontend.start(*stamped, sole_leadership));

  const Server server(std::move(listener), key,
                      [&](std::unique_ptr<Connection> connection, std::stop_token) {
                        frontend.serve(std::move(connection));
                      });
  std::optional<http::Server> web;
  if (web_listener) {
    const std::string web_address = to_string(local_address(web_listener));
    web.emplace(std::move(web_listener),
                http::Server::Limits{limits::dashboard_connections, limits::dashboard_threads},
                [&](http::Exchange& exchange) { serve_web(frontend, exchange); });
    best_effort(replace_file(options.data + "/http-address", web_address + "\n"));
    log::info("the dashboard is at http://{}/", web_address);
  }
  // The controller must start even if its disk is full, so a failure here is ignored.
  best_effort(replace_file(options.data + "/address", to_string(listening) + "\n"));
  log_kernel();
  log::info("the controller listens on {}", to_string(listening));

  if (elected) {
    stamped.reset();
    const std::jthread reloader(keep_reloading, std::ref(*credentials));
    etcd::Settings etcd = options.etcd;
    etcd.credentials = credentials;
    return ElectionParticipant({etcd, key, options.data, address, options.recover,
                                std::bind_front(check_stored_code, std::cref(options))},
                               std::move(store), frontend)
        .run(stop);
  }
  Result<> outcome;
  while (outcome && io::pause_for(stop, 500ms)) {
    outcome = frontend.poll();
    // A recovery that begins again restarts the controller's threads, which may have to wait.
    while (!outcome && outcome.error().kind == ErrorKind::unavailable && io::pause_for(stop, 1s)) {
      log::error("{}", outcome.error().message);
      outcome = frontend.start(*stamped, sole_leadership);
    }
  }
  frontend.stop();
  return outcome;
}

}  // namespace

std::vector<Option> reloadable_options(Settings& settings) {
  return {{"--fail-after", "TIME",
           "How long a node may be silent before it counts as failed (default 60s)",
           parsed_into(settings.repair.fail_after, parse_fail_after)},
          {"--repair-deadline", "TIME|off",
           "How long to wait before repairing fewer than r failures (default 24h)",
           parsed_into(settings.repair.deadline, parse_duration_or_off)},
          {"--repair-rate", "RATE", "Cap on all repair traffic, such as 100Mbit (default none)",
           parsed_into(settings.repair.bytes_per_second, parse_rate)},
          {"--scrub-interval", "TIME|off", "How often every shard is checked (default 7d)",
           parsed_into(settings.scrub.interval, parse_duration_or_off)},
          {"--scrub-rate", "RATE", "How fast each node reads while scrubbing (default 16MiB)",
           parsed_into(settings.scrub.bytes_per_second, parse_rate)}};
}

Result<> run_daemon(const Options& options) {
  const auto target = std::make_shared<ReloadTarget>();
  const ClusterKey key = cluster_key_at(options.key_file);
  const std::stop_source stop = stop_on_signals([target, key] {
    key.reload_and_log("cluster key");
    Settings settings;
    if (!reload_settings(reloadable_options(settings))) return;
    target->with([&](Frontend* frontend) {
      if (frontend != nullptr) frontend->reload(settings);
    });
  });
  Result<> outcome = serve(options, key, *target, stop.get_token());
  if (outcome) log::info("stopping");
  if (outcome || outcome.error().kind != ErrorKind::corrupt) return outcome;
  return fail(ErrorKind::corrupt, "{}; start with --recover to rebuild the catalog from the nodes",
              outcome.error().message);
}

}  // namespace mendcast::controller
