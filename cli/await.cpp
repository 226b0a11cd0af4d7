#include "cli/await.h"

#include <algorithm>

#include "cli/progress.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"
#include "common/model/states.h"

namespace mendcast::cli {

Option timeout_option(std::optional<Duration>& timeout) {
  return {"--timeout", "TIME", "How long to wait; the work continues after a timeout (default 24h)",
          parsed_into(timeout, parse_duration)};
}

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
    if (!io::pause_for(stop, std::clamp<Duration>(waited / 8, 25ms, 250ms)))
      return fail(ErrorKind::unavailable, "interrupted");
  }
}

Result<pb::Status> await_health(client::Link& link, uint64_t rounds, Duration timeout,
                                std::stop_token stop) {
  const auto is_reached = [&](const pb::Status& status) {
    return health_of(status) == Health::healthy && status.rounds_ended() >= rounds;
  };
  return await_status(link, timeout, is_reached, std::move(stop));
}

}  // namespace mendcast::cli
