// Connections, for coroutines. Their arguments outlive them.
#pragma once

#include "common/io/waiter.h"
#include "common/rpc/pool.h"

namespace mendcast {

using Opened = Result<std::unique_ptr<Connection>>;

/// What a call gives once its waiter is cancelled.
Error cancelled_error();

/// Tries every address of the host in turn.
io::Task<Opened> async_open(io::Waiter& waiter, std::string host_port, ClusterKey key);
/// One from the pool, or else a new one.
io::Task<Opened> async_take(io::Waiter& waiter, Pool& pool, std::string host_port);

/// Calls are as Connection's. A cancellation breaks the connection.
class AsyncConnection {
 public:
  /// Both outlive it.
  AsyncConnection(io::Waiter& waiter, Connection& connection)
      : waiter_(waiter),
        connection_(connection),
        watch_(waiter, connection.stream().socket().get()) {}

  io::Task<Result<>> handshake();
  /// Sends what Connection::stage has left.
  io::Task<Result<>> flush(Duration timeout);
  /// It flushes first.
  io::Task<Result<>> receive(Connection::Message* message, Duration timeout);
  io::Task<Result<>> call(const Connection::Message* request, Connection::Message* reply,
                          Duration timeout);
  /// Until input comes, the waiter is woken, or `deadline`. False once cancelled.
  io::Task<bool> idle_until(Time deadline);

 private:
  io::Task<Result<>> await_socket(Duration timeout);

  io::Waiter& waiter_;
  Connection& connection_;
  io::Waiter::Watch watch_;
};

}  // namespace mendcast
