// Coroutine versions of the operations on a Connection. An argument that is passed by reference or
// pointer must outlive the coroutine.
#pragma once

#include "common/io/waiter.h"
#include "common/rpc/pool.h"

namespace mendcast {

using OpenResult = Result<std::unique_ptr<Connection>>;

/// Returns the error with which an operation fails when its Waiter is cancelled.
Error cancelled_error();

/// Connects to `host_port` and completes the TLS handshake. Tries each of the host's addresses in
/// turn.
io::Task<OpenResult> async_open(io::Waiter& waiter, std::string host_port, ClusterKey key);
/// Returns an idle connection from `pool`, or opens a new one. It may first have to wait for one of
/// the pool's handshake permits.
io::Task<OpenResult> async_take(io::Waiter& waiter, Pool& pool, std::string host_port);

/// Drives a Connection from a coroutine. Timeouts and errors work as they do in Connection.
/// Cancelling an operation breaks the connection.
class AsyncConnection {
 public:
  /// `waiter` and `connection` must outlive this object.
  AsyncConnection(io::Waiter& waiter, Connection& connection)
      : waiter_(waiter),
        connection_(connection),
        watch_(waiter, connection.stream().socket().get()) {}

  io::Task<Result<>> handshake();
  /// Sends the frames that Connection::stage has buffered.
  io::Task<Result<>> flush(Duration timeout);
  /// Sends any buffered frames, and then receives one message.
  io::Task<Result<>> receive(Connection::Message* message, Duration timeout);
  /// Sends `request`, and receives `reply`.
  io::Task<Result<>> call(const Connection::Message* request, Connection::Message* reply,
                          Duration timeout);
  /// Waits until input arrives, the waiter is woken, or `deadline` passes. Returns false if the
  /// waiter has been cancelled.
  io::Task<bool> idle_until(Time deadline);

 private:
  io::Task<Result<>> await_socket(Duration timeout);

  io::Waiter& waiter_;
  Connection& connection_;
  io::Waiter::Watch watch_;
};

}  // namespace mendcast
