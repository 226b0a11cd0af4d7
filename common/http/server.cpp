#include "common/http/server.h"

#include <list>

#include "common/base/file.h"
#include "common/http/session.h"
#include "common/io/routine.h"

namespace mendcast::http {
namespace {

constexpr Duration retry_time = 10ms;

}  // namespace

class Server::Parts {
 public:
  Parts(Fd listener, Limits limits, Handler handler, Certificate certificate)
      : listener_(std::move(listener)),
        // Strangers must leave descriptors for the work of others.
        max_connections_(std::min(limits.connections, raise_descriptor_limit() / 2)),
        handler_(std::move(handler)),
        certificate_(std::move(certificate)),
        workers_{boost::asio::thread_pool(limits.readers), boost::asio::thread_pool(limits.writers),
                 boost::asio::thread_pool(limits.uploaders)},
        accepting_(loop_, std::bind_front(&Parts::accept_all, this)) {}

 private:
  io::Task<> accept_all(io::Waiter& waiter) {
    io::Waiter::Watch watch(waiter, listener_.get());
    const Time never = Time::max();
    while (!waiter.is_cancelled()) {
      const int socket = accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC);
      if (socket < 0 && errno != EAGAIN) {
        co_await waiter.pause(retry_time);  // out of descriptors, perhaps
        continue;
      }
      if (socket >= 0) admit(socket);
      watch.arm(io::Waiter::Watch::Direction::input);
      co_await waiter.until(never);
    }
    shutdown(listener_.get(), SHUT_RDWR);  // so that callers need not wait for the end
    for (Session& session : sessions_) session.close();
    io::Waiter last(loop_.context());
    while (!sessions_.empty()) co_await last.pause(retry_time);
  }

  // Strangers who connect and stay silent must not lock others out, so the oldest of them goes.
  void admit(int socket) {
    if (std::cmp_greater_equal(std::ranges::count_if(sessions_, &Session::is_unauthenticated),
                               max_connections_ / 2))
      std::ranges::find_if(sessions_, &Session::is_unauthenticated)->close();
    if (sessions_.size() >= max_connections_) {
      close(socket);
      return;
    }
    const auto session = sessions_.emplace(sessions_.end(), loop_.context(), socket,
                                           certificate_.get(), workers_, handler_);
    loop_.spawn(session->converse(), [this, session] { sessions_.erase(session); });
  }

  const Fd listener_;
  const size_t max_connections_;
  const Handler handler_;
  const Certificate certificate_;
  io::EventLoop loop_{io::EventLoop::Runner::own_thread};
  Workers workers_;
  std::list<Session> sessions_;  // only the loop touches the list
  io::Routine accepting_;
};

Server::Server(Fd listener, Limits limits, Handler handler, Certificate certificate)
    : parts_(std::make_unique<Parts>(std::move(listener), limits, std::move(handler),
                                     std::move(certificate))) {}

Server::~Server() = default;

}  // namespace mendcast::http
