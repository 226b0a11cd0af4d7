// The controller as a whole: its background threads, and its answers to proto/controller.proto.
#pragma once

#include <thread>

#include "controller/janitor.h"
#include "controller/recovery.h"
#include "controller/scrubber.h"

namespace mendcast::controller {

class Controller {
 public:
  /// `catalog` outlives the controller.
  static Result<std::unique_ptr<Controller>> start(const Settings& settings, const ClusterKey& key,
                                                   Catalog& catalog);
  Controller(const Settings& settings, const ClusterKey& key, Catalog& catalog)
      : context_(settings, key, catalog) {}

  /// Serves one connection until it ends.
  void serve(Connection& connection, std::stop_token stop);

  Context& context() { return context_; }

 private:
  using Chore = std::function<Result<>(std::stop_token, Duration elapsed)>;

  void repeat(Duration interval, Chore chore);
  void keep_time(Duration elapsed);
  void start_workers();
  Result<> handle(const pb::ControllerRequest& request, Connection& connection,
                  std::stop_token stop);

  Context context_;
  Puts puts_{context_};
  Janitor janitor_{context_, puts_};
  Scrubber scrubber_{context_};
  Recovery recovery_{context_};
  std::map<uint32_t, std::jthread> workers_;  // by group
  std::vector<std::jthread> chores_;          // last, as one of them starts the workers
};

}  // namespace mendcast::controller
