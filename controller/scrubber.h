// Looks for rot: all the time at a gentle pace, at full speed when asked, and where a collector
// has met a bad shard.
#pragma once

#include <deque>

#include "controller/context.h"

namespace mendcast::controller {

class Scrubber {
 public:
  explicit Scrubber(Context& context) : context_(context) {}

  /// Checks every shard on every live node. `report` gets the tally after each page, and last
  /// with `finished` set.
  Result<> scrub_all(std::stop_token stop,
                     const std::function<Result<>(const pb::ScrubReport&)>& report);

  void suspect(const pb::Suspicion& suspicion);

  /// Each of these is for one thread to call again and again.
  Result<> check_suspects(std::stop_token stop);
  Result<> continue_background(std::stop_token stop);

 private:
  /// Checks the writes that follow `after`, a group's number and a write's id. Gives the place to
  /// go on from, or an empty one at the end.
  Result<std::string> scrub_page(const std::string& after, uint64_t bytes_per_second,
                                 pb::ScrubReport& tally, std::stop_token stop);

  Context& context_;
  Guarded<std::deque<pb::Suspicion>> suspects_;
};

}  // namespace mendcast::controller
