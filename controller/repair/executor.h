// Carries out the actions of one group's repair scheduler, over real connections. The job
// connections run on the calling thread's event loop, and slow tasks on threads of their own.
#pragma once

#include <deque>
#include <future>
#include <list>

#include "common/io/routine.h"
#include "controller/repair/repair_manager.h"
#include "controller/repair/scheduler.h"

namespace mendcast::controller {

class Executor {
 public:
  /// `loop` must be run by the calling thread.
  Executor(const RepairServices& services, Activities& activities, uint32_t group,
           io::EventLoop& loop);
  ~Executor() { tasks_stop_.request_stop(); }

  /// Runs until a stop is requested or the group is retired.
  void run(std::stop_token stop);

 private:
  struct Peer {
    std::deque<action::Send> outbox;
    bool has_ended = false;
    std::optional<io::Routine> routine;
  };
  // A task returns the call that gives its outcome to the scheduler.
  using Task = std::future<std::function<void()>>;

  Scheduler::Conditions conditions() const;
  void perform(const action::Commit& commit);
  void perform(const action::Send& send);
  void perform(const action::Disconnect& disconnect);
  void perform(const action::Audit& request);
  void perform(const action::Verify& verify);
  void perform(const action::Free& free);
  template <typename Work, typename Report>
  void start_task(Work work, Report report);
  io::Task<> serve(io::Waiter& waiter, Id node, Peer* peer);
  io::Task<Result<>> exchange(io::Waiter& waiter, Id node, Peer* peer);

  const RepairServices& services_;
  Activities& activities_;
  const uint32_t group_;
  io::EventLoop& loop_;
  Scheduler scheduler_;
  bool has_news_ = false;
  std::stop_source tasks_stop_;
  std::list<Task> tasks_;
  std::map<Id, Peer> peers_;
};

}  // namespace mendcast::controller
