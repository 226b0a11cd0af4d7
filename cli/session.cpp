#include "cli/session.h"

#include "cli/local_cluster.h"
#include "cli/reports.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::cli {

Result<std::unique_ptr<client::Link>> Session::link(bool needs_controller,
                                                    client::Link::Names names) const {
  const LocalCluster local(LocalCluster::default_directory(), true);
  std::string address = controller;
  if (address.empty() && needs_controller) {
    const Result<std::string> found = local.controller_address();
    if (!found) {
      return fail(ErrorKind::unavailable,
                  "no cluster: give --controller and --key-file, set MENDCAST_CONTROLLER and "
                  "MENDCAST_KEY_FILE, or start one with: mendcast cluster up");
    }
    address = *found;
  }
  if (key_file.empty() && !exists(local.key_file())) {
    return fail(ErrorKind::invalid,
                "the cluster key is missing; give --key-file, or set MENDCAST_KEY_FILE");
  }
  const ClusterKey key = TRY(load_key(key_file.empty() ? local.key_file() : key_file));
  client::DataKeys data_keys =
      data_key_file ? TRY(client::DataKeys::load(*data_key_file, key)) : client::DataKeys();
  return std::make_unique<client::Link>(address, key, names, std::move(data_keys));
}

Result<> Session::send_and_show(const pb::ControllerRequest& request) const {
  show(TRY(TRY(link())->ask<pb::Notes>(request)), notes_text);
  return {};
}

void Session::show_totals(const char* verb, uint64_t objects, uint64_t bytes) const {
  print(json ? fmt::format("{{\"objects\": {}, \"bytes\": {}}}\n", objects, bytes)
             : fmt::format("{} {}, {}\n", verb, counted(objects, "object"), format_bytes(bytes)));
}

void Session::print(const std::string& text) { std::fwrite(text.data(), 1, text.size(), stdout); }

}  // namespace mendcast::cli
