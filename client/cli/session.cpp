#include "client/cli/session.h"

#include "client/cli/local_cluster.h"
#include "client/cli/progress.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::cli {

Result<std::unique_ptr<client::Link>> Session::link(bool needs_controller) const {
  const LocalCluster local(LocalCluster::usual_directory(), true);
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
  return std::make_unique<client::Link>(
      address, TRY(load_key(key_file.empty() ? local.key_file() : key_file)));
}

void Session::show_totals(const char* verb, uint64_t objects, uint64_t bytes) const {
  print(json ? fmt::format("{{\"objects\": {}, \"bytes\": {}}}\n", objects, bytes)
             : fmt::format("{} {}, {}\n", verb, counted(objects, "object"), format_bytes(bytes)));
}

void Session::print(const std::string& text) { std::fwrite(text.data(), 1, text.size(), stdout); }

Result<pb::Status> await_status(client::Link& link, Duration timeout,
                                const std::function<bool(const pb::Status&)>& is_reached,
                                std::stop_token stop) {
  const Time began = Clock::now();
  for (StatusLine line;;) {
    Result<pb::Status> status = link.status();
    if (status ? is_reached(*status) : status.error().kind != ErrorKind::unavailable) return status;
    line.show("waiting: " + (!status                      ? status.error().message
                             : status->activity().empty() ? status->health()
                                                          : status->activity()));
    const Duration waited = Clock::now() - began;
    if (waited >= timeout) {
      const std::string state =
          !status ? status.error().message
                  : fmt::format("the cluster is {}, after {}{}{}", status->health(),
                                counted(status->rounds_ended(), "round"),
                                status->activity().empty() ? "" : ": ", status->activity());
      return fail(ErrorKind::unavailable, "gave up after {}: {}", format_duration(timeout), state);
    }
    if (!pause_for(stop, std::clamp<Duration>(waited / 8, 25ms, 250ms)))
      return fail(ErrorKind::unavailable, "interrupted");
  }
}

Result<pb::Status> await_health(client::Link& link, uint64_t rounds, Duration timeout,
                                std::stop_token stop) {
  const auto is_reached = [&](const pb::Status& status) {
    return status.health() == "healthy" && status.rounds_ended() >= rounds;
  };
  return await_status(link, timeout, is_reached, std::move(stop));
}

}  // namespace mendcast::cli
