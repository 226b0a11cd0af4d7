// The entry point of mendcast-gateway, which serves the S3 API. The gateway is stateless: all
// buckets, objects and uploads are stored in the cluster.
#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/coding/linear_map.h"
#include "common/flags/daemon_options.h"
#include "common/flags/program.h"
#include "common/http/server.h"
#include "gateway/protocol/request.h"
#include "gateway/service.h"

namespace mendcast::s3 {
namespace {

struct Options {
  std::string controller;
  std::string key_file;
  std::optional<std::string> data_key_file;
  std::string listen;
  std::string credentials;
  std::string domain;
  std::optional<std::string> tls_certificate;
  std::optional<std::string> tls_key;
};

mendcast::Result<> load_keys(const std::string& path, KeyRing& keys) {
  const auto loaded = std::make_shared<const Credentials>(TRY(load_credentials(path)));
  keys.set(loaded);
  std::vector<std::string> unrestricted_keys;
  for (const auto& [name, key] : loaded->keys) {
    if (key.rights.unrestricted) unrestricted_keys.push_back(name);
  }
  log::info("{} has {} and {}; keys with full access: {}", path,
            counted(loaded->keys.size(), "key"),
            counted(loaded->public_buckets.size(), "public bucket"),
            unrestricted_keys.empty() ? "none" : join(unrestricted_keys));
  return {};
}

// The settings that SIGHUP reloads. The signal thread shares them, and may outlive `run`.
struct Reloadable {
  KeyRing keys;
  Guarded<http::Certificate> certificate;
  Guarded<client::DataKeys> data_keys;
};

// Does nothing if the gateway serves plain HTTP.
mendcast::Result<> load_tls_files(const Options& options, Guarded<http::Certificate>& certificate) {
  if (!options.tls_certificate && !options.tls_key) return {};
  const std::string chain = options.tls_certificate.value_or(""),
                    key = options.tls_key.value_or("");
  if (chain.empty() || key.empty())
    return fail(ErrorKind::invalid, "HTTPS needs a file for both --tls-cert and --tls-key");
  certificate.set(TRY(http::load_certificate(chain, key)));
  log::info("new connections use the certificate in {}", chain);
  return {};
}

void reload(const Options& options, const ClusterKey& key, Reloadable& settings) {
  key.reload_and_log("cluster key");
  settings.data_keys.copy().reload_and_log();
  reload_settings();
  if (const mendcast::Result<> loaded = load_keys(options.credentials, settings.keys); !loaded)
    log::error("{}; the old keys stay in force", loaded.error().message);
  if (const mendcast::Result<> loaded = load_tls_files(options, settings.certificate); !loaded)
    log::error("{}; the old certificate stays in use", loaded.error().message);
}

mendcast::Result<> run(const Options& options) {
  const auto settings = std::make_shared<Reloadable>();
  const ClusterKey key = cluster_key_at(options.key_file);
  const std::stop_source stop =
      stop_on_signals([options, key, settings] { reload(options, key, *settings); });
  TRY(load_tls_files(options, settings->certificate));
  TRY(load_keys(options.credentials, settings->keys));
  TRY(key.reload());
  if (options.data_key_file) {
    settings->data_keys.set(TRY(client::DataKeys::load(*options.data_key_file, key)));
    log::info("new objects are encrypted with the first key in {}", *options.data_key_file);
  }
  client::Link link(options.controller, key, client::Link::Names::all, settings->data_keys.copy());
  if (const mendcast::Result<pb::Status> status = link.status(); !status) {
    if (status.error().kind != ErrorKind::unavailable) return status.error();
    log::warn("{}", status.error().message);
  }

  Fd listener = TRY(listen_on(TRY(resolve_own_address("--listen", options.listen))));
  log_kernel();
  log::info("the gateway listens on {}://{}", options.tls_key ? "https" : "http",
            to_string(local_address(listener)));
  Service service(link, settings->keys, options.domain);
  const http::Server server(
      std::move(listener),
      {limits::gateway_connections, limits::gateway_threads, limits::gateway_drain_timeout},
      std::bind_front(&Service::serve, &service), [&] { return settings->certificate.copy(); });
  wait_for_stop(stop.get_token());
  service.report_not_ready();
  log::info("stopping; requests in progress have {} to finish",
            format_duration(limits::gateway_drain_timeout));
  return {};
}

}  // namespace
}  // namespace mendcast::s3

int main(int argc, char** argv) {
  using namespace mendcast;
  s3::Options options;
  return run_program(
      {.name = "mendcast-gateway",
       .summary = "Serves a Mendcast cluster to S3 clients.",
       .example = "mendcast-gateway --controller store1:7400 --key-file cluster.key --listen "
                  "0.0.0.0:7490 --credentials s3.keys",
       .options =
           {
               controller_option(options.controller),
               key_file_option(options.key_file),
               {"--data-key-file", "FILE",
                "Encrypt and decrypt objects with these keys, reloaded on SIGHUP",
                into(options.data_key_file)},
               listen_option(options.listen, "The address for S3 clients"),
               {"--credentials", "FILE",
                "S3 keys, reloaded on SIGHUP. Each line is ACCESS_KEY SECRET_KEY "
                "[BUCKET[/PREFIX]:r|w|rw ...] or public=BUCKET",
                into(options.credentials), true},
               {"--domain", "NAME",
                "Accept virtual-hosted-style requests, whose host is BUCKET.NAME",
                parsed_into(options.domain, s3::parse_domain)},
               {"--tls-cert", "FILE",
                "Serve HTTPS with this certificate chain (PEM), reloaded on SIGHUP",
                into(options.tls_certificate)},
               {"--tls-key", "FILE", "The certificate's private key (PEM)", into(options.tls_key)},
               log_level_option(),
           },
       .run = [&] { return s3::run(options); }},
      argc, argv);
}
