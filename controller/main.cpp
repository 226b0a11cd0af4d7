// mendcast-controller keeps the catalog, monitors the nodes, and directs repair.
#include <algorithm>

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/flags/daemon_options.h"
#include "common/flags/program.h"
#include "controller/daemon.h"
#include "controller/repair/addresses.h"

namespace mendcast::controller {
namespace {

Result<std::optional<uint64_t>> parse_slot_size(const std::string& text) {
  if (text == "off") return std::optional<uint64_t>();
  if (text == "auto") return std::optional<uint64_t>(0);
  const Result<uint64_t> bytes = parse_size(text);
  if (bytes && *bytes >= limits::min_slot_bytes && *bytes < uint64_t{1} << 56)
    return std::optional(*bytes);
  return fail(ErrorKind::invalid,
              "'{}' is not a slot size; use auto, off, or a size such as 500GiB, of at least {}",
              escape(text), format_bytes(limits::min_slot_bytes));
}

Result<Address> parse_multicast(const std::string& text) {
  const std::optional<Address> address = parse_numeric_address(text);
  if (address && address->is_multicast() && address->port != 0) return *address;
  return fail(ErrorKind::invalid, "'{}' is not a multicast group and port; write one like {} or {}",
              escape(text), default_ipv4_multicast, default_ipv6_multicast);
}

Result<int> parse_tolerate(const std::string& text) {
  int losses = 0;
  TRY(into(losses, 0, limits::max_slots)(text));
  return losses;
}

Result<bool> parse_put_strategy(const std::string& text) {
  if (text == "unicast" || text == "broadcast") return text == "broadcast";
  return fail(ErrorKind::invalid, "'{}' is not a strategy for puts; use unicast or broadcast",
              escape(text));
}

Result<std::string> parse_prefix(const std::string& text) {
  return text.ends_with('/') ? text : text + "/";
}

// Validates --code. An invalid --point is not reported here, because that option has its own check.
Result<> check_code(const Options& options) {
  if (check_point(options.point)) TRY(parse_practical_code(options.code, options.point));
  return {};
}

}  // namespace
}  // namespace mendcast::controller

int main(int argc, char** argv) {
  using namespace mendcast;
  using namespace mendcast::controller;
  Options options;
  Settings& settings = options.settings;
  Command program = {
      .name = "mendcast-controller",
      .summary = "Keeps a Mendcast cluster's catalog, watches its nodes, and directs repair.",
      .example =
          "mendcast-controller --listen 0.0.0.0:7400 --data /srv/catalog --key-file "
          "cluster.key --code n=12,k=8,d=10,r=2",
      .options =
          {
              listen_option(options.listen, "For nodes and clients"),
              {"--data", "DIR", "Holds the catalog", into(options.data), true},
              key_file_option(options.key_file),
              {.name = "--code",
               .placeholder = "CODE",
               .help = fmt::format("{} (default), optionally with alpha=A,beta=B", default_code),
               .set = into(options.code),
               .check = [&] { return check_code(options); }},
              {.name = "--point",
               .placeholder = "POINT",
               .help = "min-storage (default) or min-bandwidth",
               .set = into(options.point),
               .check = [&] { return check_point(options.point); }},
              {"--strategy", "NAME",
               "broadcast, cooperative, centralized, unicast, single or whole-file (default: "
               "least airtime)",
               parsed_into(settings.repair.named_strategy, parse_strategy)},
              {"--put-strategy", "NAME",
               "unicast (default), or broadcast: writers multicast large objects once",
               parsed_into(settings.broadcasts_puts, parse_put_strategy)},
              {"--slot-size", "auto|SIZE|off",
               "Let nodes hold slots of several groups, and form groups as needed (default off)",
               parsed_into(settings.slot_bytes, parse_slot_size)},
              {"--tolerate", "N",
               "Wait for r failures, with no deadline, while a group survives N more losses",
               parsed_into(settings.repair.tolerate, parse_tolerate)},
              {"--multicast", "GROUP:PORT",
               fmt::format("Multicast address for repair traffic (default {}, or {} with IPv6)",
                           default_ipv4_multicast, default_ipv6_multicast),
               parsed_into(settings.repair.multicast, parse_multicast)},
              {"--http", "HOST:PORT", "Serve the dashboard and /metrics here (default: nowhere)",
               parsed_into(options.http, check_host_port)},
              {"--upload-expiry", "TIME|off",
               "Abort an S3 upload after this long without a new part (default 7d)",
               parsed_into(settings.upload_expiry, parse_duration_or_off)},
              {"--recover", "", "Rebuild a lost or outdated catalog from the nodes",
               into(options.recover)},
              {.name = "--force",
               .help = "Proceed with the nodes that are up, even if changes are lost",
               .set = into(settings.force),
               .command_line_only = true},
              {"--etcd", "URL,...", "Elect a leader among several controllers, through this etcd",
               parsed_into(options.etcd.urls, etcd::parse_urls)},
              {"--etcd-prefix", "TEXT",
               "Prefix of this cluster's keys in etcd (default /mendcast/)",
               parsed_into(options.etcd.prefix, parse_prefix)},
              {"--etcd-ca", "FILE", "The CA certificate for verifying etcd (PEM)",
               into(options.etcd_files.ca)},
              {"--etcd-cert", "FILE", "The client certificate to show to etcd (PEM)",
               into(options.etcd_files.certificate)},
              {"--etcd-key", "FILE", "The private key for --etcd-cert (PEM)",
               into(options.etcd_files.key)},
              {"--etcd-login-file", "FILE", "Holds USER:PASSWORD, for an etcd that has users",
               into(options.etcd_files.login)},
              log_level_option(),
          },
      .run = [&] { return run_daemon(options); }};
  const std::vector<Option> reloadable = reloadable_options(settings);
  program.options.insert(std::ranges::find(program.options, "--tolerate", &Option::name),
                         reloadable.begin(), reloadable.end());
  return run_program(program, argc, argv);
}
