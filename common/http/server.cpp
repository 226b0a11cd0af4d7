#include "common/http/server.h"

#include <algorithm>
#include <list>
#include <vector>

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/http/session.h"
#include "common/io/routine.h"

namespace mendcast::http {
namespace {

constexpr Duration retry_interval = 10ms;
// While the server drains, a connection without a request is closed once it has been silent for
// this long. Until then, a request may be on its way over a slow link.
constexpr Duration idle_drain_timeout = 3s;
constexpr size_t monitoring_workers = 2;
// A stalled response keeps its handler's buffers and descriptors. With this ratio, such responses
// stay below each of the gateway's limits on transfers, even those for anonymous clients.
constexpr size_t connections_per_stalled_response = 32;
constexpr Duration stall_check_interval = 1s;

}  // namespace

class Server::Impl {
 public:
  Impl(Fd listener, const Limits& limits, Handler handler, std::function<Certificate()> certificate)
      : listener_(std::move(listener)),
        // Unauthenticated clients must not be able to use up the process's file descriptors.
        max_connections_(std::min(limits.connections, raise_descriptor_limit() / 2)),
        drain_timeout_(limits.drain_timeout),
        stall_time_(limits.stall_time),
        handler_(std::move(handler)),
        certificate_(std::move(certificate)),
        workers_{io::ThreadPool(limits.readers), io::ThreadPool(limits.writers),
                 io::ThreadPool(limits.uploaders), io::ThreadPool(monitoring_workers),
                 limits.monitoring_paths},
        accepting_(loop_, std::bind_front(&Impl::accept_loop, this)) {}

 private:
  io::Task<> accept_loop(io::Waiter& waiter) {
    io::Waiter::Watch watch(waiter, listener_.get());
    Time next_stall_check;
    while (!waiter.is_cancelled()) {
      if (Clock::now() >= next_stall_check) {
        evict_stalled();
        next_stall_check = Clock::now() + stall_check_interval;
      }
      const int socket = accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC);
      if (socket < 0 && errno != EAGAIN) {
        co_await waiter.pause(retry_interval);  // The process may be out of file descriptors.
        continue;
      }
      if (socket >= 0) admit(socket);
      watch.arm(io::Waiter::Watch::Direction::input);
      co_await waiter.until(next_stall_check);
    }
    // Refuse new clients now, so that they do not wait while the sessions finish.
    shutdown(listener_.get(), SHUT_RDWR);
    co_await drain();
  }

  io::Task<> drain() {
    io::Waiter waiter(loop_.context());
    for (const Time deadline = Clock::now() + drain_timeout_;
         !sessions_.empty() && Clock::now() < deadline;) {
      const Time idle_since = Clock::now() - idle_drain_timeout;
      for (Session& session : sessions_) {
        session.end_after_response();
        if (!session.is_busy() && session.last_activity() < idle_since) session.close();
      }
      co_await waiter.pause(retry_interval);
    }
    if (const size_t busy = std::ranges::count_if(sessions_, &Session::is_busy); busy > 0)
      log::info("cancelling {} that did not finish in time", counted(busy, "request"));
    for (Session& session : sessions_) session.close();
    while (!sessions_.empty()) co_await waiter.pause(retry_interval);
  }

  // Starts a session for a new connection. Unauthenticated clients that connect and send nothing
  // must not lock others out, so the oldest one is evicted when there are too many.
  void admit(int socket) {
    if (std::cmp_greater_equal(std::ranges::count_if(sessions_, &Session::is_unauthenticated),
                               max_connections_ / 2))
      std::ranges::find_if(sessions_, &Session::is_unauthenticated)->close();
    if (sessions_.size() >= max_connections_) {
      close(socket);
      return;
    }
    const auto session =
        sessions_.emplace(sessions_.end(), loop_.context(), socket,
                          certificate_ ? certificate_() : nullptr, workers_, handler_);
    loop_.spawn(session->run(), [this, session] { sessions_.erase(session); });
  }

  // Closes the stalled sessions that exceed their share of the connections. Anonymous ones go
  // first, and then those that have been stalled for longest.
  void evict_stalled() {
    const Time cutoff = Clock::now() - stall_time_;
    std::vector<Session*> stalled;
    for (Session& session : sessions_) {
      if (session.stalled_since() < cutoff) stalled.push_back(&session);
    }
    const size_t allowed = std::max<size_t>(1, max_connections_ / connections_per_stalled_response);
    if (stalled.size() <= allowed) return;
    std::ranges::sort(stalled, {}, [](const Session* session) {
      return std::pair(!session->is_unauthenticated(), session->stalled_since());
    });
    stalled.resize(stalled.size() - allowed);
    log::info("closing {}, because too many clients have stopped reading",
              counted(stalled.size(), "connection"));
    for (Session* session : stalled) session->close();
  }

  const Fd listener_;
  const size_t max_connections_;
  const Duration drain_timeout_;
  const Duration stall_time_;
  const Handler handler_;
  const std::function<Certificate()> certificate_;
  io::EventLoop loop_{io::EventLoop::Runner::own_thread};
  Workers workers_;
  std::list<Session> sessions_;  // Accessed only on the loop's thread.
  io::Routine accepting_;
};

Server::Server(Fd listener, const Limits& limits, Handler handler,
               std::function<Certificate()> certificate)
    : impl_(std::make_unique<Impl>(std::move(listener), limits, std::move(handler),
                                   std::move(certificate))) {}

Server::~Server() = default;

}  // namespace mendcast::http
