#include "common/rpc/tcp_stats.h"

#include <linux/sockios.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/ioctl.h>

#include "common/rpc/descriptor.h"
#include "common/rpc/loss_allowance.h"

namespace mendcast {
namespace {

constexpr uint64_t ethernet_and_tcp_bytes = 14 + 32;  // TCP has timestamps.
constexpr int tcp_rto_max_ms = 44;  // TCP_RTO_MAX_MS, which headers before Linux 6.15 lack.
constexpr Duration kernel_give_up_time = 15min;
// One lost segment makes several arrive out of order.
constexpr double reordered_segments_per_loss = 4;
// The kernel sends this many probes before it counts a retransmission as a timeout.
constexpr uint32_t tail_loss_probes = 2;

// Retransmissions that have not succeeded yet are left out, because the peer may simply be gone.
double loss_of(const tcp_info& info) {
  const uint32_t in_vain = info.tcpi_retransmits > 0 ? info.tcpi_retransmits + tail_loss_probes : 0;
  const double lost = info.tcpi_total_retrans - std::min(info.tcpi_total_retrans, in_vain) +
                      info.tcpi_rcv_ooopack / reordered_segments_per_loss;
  return lost / std::max(info.tcpi_data_segs_out + info.tcpi_data_segs_in, 1U);
}

}  // namespace

// An exchange fails if either of its two segments is lost.
TcpStats TcpStats::of(const Fd& socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  getsockopt(socket.get(), IPPROTO_TCP, TCP_INFO, &info, &size);
  const Duration round_trip = info.tcpi_rtt * 1us;
  return {
      .delivered_bytes = info.tcpi_bytes_acked + info.tcpi_bytes_received + info.tcpi_rcv_ooopack,
      .silence = std::min(info.tcpi_last_data_recv, info.tcpi_last_ack_recv) * 1ms,
      .payload_bytes = info.tcpi_bytes_sent + info.tcpi_bytes_received,
      .segments = uint64_t{info.tcpi_segs_out} + info.tcpi_segs_in,
      .retransmissions = info.tcpi_total_retrans,
      .is_unanswered = info.tcpi_retransmits > 0 || info.tcpi_probes > 0,
      .round_trip = round_trip,
      .allowance = LossAllowance::of(2 * loss_of(info), round_trip)};
}

uint64_t wire_bytes_of(const Fd& socket) {
  const TcpStats stats = TcpStats::of(socket);
  return stats.payload_bytes +
         (ethernet_and_tcp_bytes + ip_header_bytes_of(socket.get())) * stats.segments;
}

size_t unacknowledged_bytes_of(const Fd& socket) {
  int count = 0;
  ioctl(socket.get(), SIOCOUTQ, &count);
  return count;
}

// With a capped backoff the kernel would give a connection up within seconds, so its usual limit is
// set explicitly.
void tune_for_short_messages(const Fd& socket) {
  const int on = 1;
  const int max_ms = limits::max_retransmission_interval / 1ms;
  const int give_up_ms = kernel_give_up_time / 1ms;
  setsockopt(socket.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(socket.get(), IPPROTO_TCP, TCP_THIN_LINEAR_TIMEOUTS, &on, sizeof on);
  if (setsockopt(socket.get(), IPPROTO_TCP, tcp_rto_max_ms, &max_ms, sizeof max_ms) == 0)
    setsockopt(socket.get(), IPPROTO_TCP, TCP_USER_TIMEOUT, &give_up_ms, sizeof give_up_ms);
}

void abandon_unacknowledged_bytes(const Fd& socket) {
  const linger reset{.l_onoff = unacknowledged_bytes_of(socket) > 0 ? 1 : 0, .l_linger = 0};
  setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
}

}  // namespace mendcast
