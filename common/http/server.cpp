#include "common/http/server.h"

#include <sys/socket.h>

#include <algorithm>
#include <list>
#include <vector>

#include "common/base/exceptions.h"
#include "common/base/file.h"
#include "common/base/guarded.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/http/session.h"

namespace mendcast::http {
namespace {

constexpr Duration retry_interval = 10ms;
// While the server drains, a connection without a request is closed once it has been silent for
// this long. Until then, a request may be on its way over a slow link.
constexpr Duration idle_drain_timeout = 3s;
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
        loops_(limits.threads),
        acceptor_([this](std::stop_token stop) {
          accept_until(std::move(stop));
          // Refuse new clients now, so that they do not wait while the sessions finish.
          shutdown(listener_.get(), SHUT_RDWR);
          drain();
        }) {}

 private:
  using Sessions = std::list<Session>;

  void accept_until(std::stop_token stop) {
    const io::Cancellation scope(std::move(stop));
    io::Watch watch(listener_.get());
    for (Time next_stall_check; !io::is_cancelled();) {
      coroutines_.remove_if([](const io::Coroutine& one) { return one.has_ended(); });
      if (Clock::now() >= next_stall_check) {
        sessions_.with([&](Sessions& sessions) { evict_stalled(sessions); });
        next_stall_check = Clock::now() + stall_check_interval;
      }
      Fd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
      if (socket) {
        const Result<> admitted = catch_exceptions([&] {
          return sessions_.with([&](Sessions& all) { return admit(all, std::move(socket)); });
        });
        if (!admitted) log::warn("refused a connection: {}", admitted.error().message);
      } else if (errno != EAGAIN) {
        io::pause_for({}, retry_interval);  // The process may be out of file descriptors.
      } else if (!io::WaitSet()
                      .add(watch, io::Direction::input)
                      .add(coroutines_.empty() ? Time::max() : next_stall_check)
                      .wait()) {
        return;
      }
    }
  }

  void drain() {
    const auto close_idle = [](Sessions& sessions) {
      for (Session& session : sessions) {
        session.end_after_response();
        if (!session.is_busy() && session.last_activity() < Clock::now() - idle_drain_timeout)
          session.close();
      }
      return !sessions.empty();
    };
    for (const Time deadline = Clock::now() + drain_timeout_;
         Clock::now() < deadline && sessions_.with(close_idle);)
      io::pause_for({}, retry_interval);
    sessions_.with([](Sessions& sessions) {
      if (const size_t busy = std::ranges::count_if(sessions, &Session::is_busy); busy > 0)
        log::info("cancelling {} that did not finish in time", counted(busy, "request"));
      for (Session& session : sessions) session.close();
    });
    for (const io::Coroutine& coroutine : coroutines_) coroutine.cancel();
    coroutines_.clear();
  }

  // Starts a session for a new connection. Unauthenticated clients that connect and send nothing
  // must not lock others out, so the oldest one is evicted when there are too many.
  Result<> admit(Sessions& sessions, Fd socket) {
    if (std::cmp_greater_equal(std::ranges::count_if(sessions, &Session::is_unauthenticated),
                               max_connections_ / 2)) {
      const auto oldest = std::ranges::find_if(sessions, &Session::is_unauthenticated);
      if (oldest != sessions.end()) oldest->close();
    }
    if (sessions.size() >= max_connections_) return {};
    io::EventLoop* const loop = TRY(loops_.next());
    const auto session =
        sessions.emplace(sessions.end(), std::move(socket), certificate_ ? certificate_() : nullptr,
                         handler_, active_bodies_);
    Result<io::Coroutine> started = io::Coroutine::start(
        [this, session] {
          best_effort(catch_exceptions([&] {
            session->run();
            return Result<>();
          }));
          Sessions ended;
          sessions_.with([&](Sessions& all) { ended.splice(ended.end(), all, session); });
        },
        loop);
    if (!started) sessions.erase(session);
    coroutines_.push_back(TRY(std::move(started)));
    return {};
  }

  // Closes the stalled sessions that exceed their share of the connections. Anonymous ones go
  // first, and then those that have been stalled for longest.
  void evict_stalled(Sessions& sessions) const {
    const Time cutoff = Clock::now() - stall_time_;
    // The sessions change meanwhile, so their sort keys are copied.
    std::vector<std::tuple<bool, Time, Session*>> stalled;
    for (Session& session : sessions) {
      if (const Time since = session.stalled_since(); since < cutoff)
        stalled.emplace_back(!session.is_unauthenticated(), since, &session);
    }
    const size_t allowed = std::max<size_t>(1, max_connections_ / connections_per_stalled_response);
    if (stalled.size() <= allowed) return;
    std::ranges::sort(stalled);
    stalled.resize(stalled.size() - allowed);
    log::info("closing {}, because too many clients have stopped reading",
              counted(stalled.size(), "connection"));
    for (const auto& [is_authenticated, since, session] : stalled) session->close();
  }

  const Fd listener_;
  const size_t max_connections_;
  const Duration drain_timeout_;
  const Duration stall_time_;
  const Handler handler_;
  const std::function<Certificate()> certificate_;
  io::EventLoops loops_;
  std::atomic<size_t> active_bodies_ = 0;
  Guarded<Sessions> sessions_;
  std::list<io::Coroutine> coroutines_;  // Only `acceptor_` uses it.
  std::jthread acceptor_;
};

Server::Server(Fd listener, const Limits& limits, Handler handler,
               std::function<Certificate()> certificate)
    : impl_(std::make_unique<Impl>(std::move(listener), limits, std::move(handler),
                                   std::move(certificate))) {}

Server::~Server() = default;

}  // namespace mendcast::http
