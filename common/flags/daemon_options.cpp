#include "common/flags/daemon_options.h"

#include "common/base/log.h"
#include "common/rpc/socket.h"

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

}  // namespace mendcast
