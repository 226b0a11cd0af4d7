#include "common/flags/daemon_options.h"

#include "common/base/error.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/flags/program.h"

namespace mendcast {

Option controller_option(std::string& address) {
  return {"--controller", "HOST:PORT,...",
          "The controller's address, or a list of all controllers' addresses",
          parsed_into(address, check_host_ports), true};
}

Option listen_option(std::string& address, const std::string& purpose) {
  return {"--listen", "HOST:PORT", purpose + "; port 0 picks a free one",
          parsed_into(address, check_host_port), true};
}

Option key_file_option(std::string& path) {
  return {"--key-file", "FILE", "The cluster key", into(path), true};
}

Option log_level_option() {
  return {"--log-level", "LEVEL", "debug, info (default), warn or error", log::set_level};
}

bool reload_settings(std::vector<Option> options) {
  std::string level = "info";
  options.push_back(log_level_option());
  options.back().set = into(level);
  const Result<std::vector<std::string>> not_applied = reread_options(options);
  const Result<> outcome = not_applied ? log::set_level(level) : not_applied.error();
  if (!outcome) {
    log::error("the old settings stay in force: {}", outcome.error().message);
    return false;
  }
  log::info("the settings have been reloaded");
  if (!not_applied->empty())
    log::warn(
        "a change of {} has no effect, because it needs a restart or the command line overrides it",
        join(*not_applied));
  return true;
}

Result<Address> resolve_own_address(std::string_view flag, const std::string& host_port) {
  const Address address = TRY(resolve(host_port));
  const bool asks_for_loopback =
      parse_numeric_address(host_port) || host_port.find("localhost") != std::string::npos;
  if (address.is_loopback() && !asks_for_loopback) {
    log::warn(
        "{} resolves to the loopback address {}, which other hosts cannot reach; give {} this "
        "host's network address or 0.0.0.0, or correct /etc/hosts",
        host_port, to_string(address), flag);
  }
  return address;
}

}  // namespace mendcast
