// Carries out the actions of one group's repair scheduler, over real connections. The job
// connections are coroutines of the calling thread, and slow tasks have threads of their own.
#pragma once

#include <deque>
#include <list>

#include "common/io/coroutine.h"
#include "controller/repair/scheduler.h"
#include "controller/repair/services.h"

namespace mendcast::controller {

/// Coroutines run whenever this thread waits, even in the middle of a commit. So they never call
/// the scheduler, but queue their news for `run`.
class Executor {
 public:
  /// `has_changed` must be set whenever a settled scheduler may have work again.
  Executor(const RepairServices& services, Activities& activities, Turns& turns, uint32_t group,
           io::Event& has_changed);
  ~Executor() { tasks_stop_.request_stop(); }

  /// Runs until a stop is requested or the group is retired.
  void run(std::stop_token stop);

 private:
  using News = std::vector<std::function<void()>>;
  struct Peer {
    std::deque<action::Send> outbox;
    io::Event has_output;
    News news;
    io::Coroutine connection;
  };

  Scheduler::Conditions conditions() const;
  void deliver_news();
  void pause(std::stop_token stop);
  void perform(const action::Commit& commit);
  void perform(const action::Send& send);
  void perform(const action::Disconnect& disconnect);
  void perform(const action::Audit& request);
  void perform(const action::Verify& verify);
  void perform(const action::Free& free);
  template <typename Work, typename Report>
  void start_task(Work work, Report report);
  void post(News& news, std::function<void()> call);
  Result<> exchange(const Id& node, Peer& peer);
  Result<> run_first_audit(std::stop_token stop);

  const RepairServices& services_;
  Activities& activities_;
  Turns& turns_;
  const uint32_t group_;
  io::Event& has_changed_;
  RepairSettings settings_;  // A copy, which is refreshed between the scheduler's steps.
  Scheduler scheduler_;
  io::Event has_news_;
  News task_news_;
  std::mutex first_audit_mutex_;
  bool has_run_first_audit_ = false;  // Guarded by `first_audit_mutex_`.
  std::stop_source tasks_stop_;
  std::list<io::Coroutine> tasks_;
  std::map<Id, Peer> peers_;
};

}  // namespace mendcast::controller
