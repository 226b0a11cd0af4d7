// What the kernel knows about a TCP connection.
#pragma once

#include "common/base/file.h"
#include "common/base/limits.h"

namespace mendcast {

struct TcpStats {
  static TcpStats of(const Fd& socket);

  /// The bytes that the peer has acknowledged or sent, including those that have arrived out of
  /// order.
  uint64_t delivered_bytes = 0;
  /// The time since the last data or acknowledgement arrived.
  Duration silence{};
  uint64_t payload_bytes = 0;  ///< In both directions, with retransmissions.
  uint64_t segments = 0;       ///< In both directions.
  uint32_t retransmissions = 0;
  /// The kernel is retransmitting, because the peer has stopped acknowledging.
  bool is_unanswered = false;
  Duration round_trip{};
  /// How much longer than usual the connection may be silent, given its delay and the losses from
  /// which it has recovered. See LossAllowance.
  Duration allowance{};
};

/// Returns the bytes sent and received on the connection, including packet headers.
uint64_t wire_bytes_of(const Fd& socket);
/// Returns the number of bytes in the kernel's send queue that the peer has not acknowledged.
size_t unacknowledged_bytes_of(const Fd& socket);

/// TCP doubles its timeout after every loss, so on a lossy link a short message can take minutes.
/// This limits that backoff, and turns off Nagle's algorithm.
void tune_for_short_messages(const Fd& socket);
/// Makes closing the socket reset the connection if the peer has not acknowledged everything. The
/// kernel would otherwise go on retransmitting from the closed socket.
void abandon_unacknowledged_bytes(const Fd& socket);

}  // namespace mendcast
