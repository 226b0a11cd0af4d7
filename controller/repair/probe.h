// A probe sends test datagrams along the paths that a repair would use.
#pragma once

#include "controller/repair/assignment.h"

namespace mendcast::controller {

/// One sender's datagrams. With more than one receiver, they are multicast.
struct Stream {
  Id sender;
  std::vector<Id> receivers;
  bool is_relayed = false;  ///< The sender is a newcomer, and passes on what it has received.
};

/// Returns one stream for each of the plan's transfers, in the same order.
std::vector<Stream> streams_of(const Assignment& assignment);

/// Replaces each multicast stream with one stream for each receiver.
std::vector<Stream> as_unicast(const std::vector<Stream>& streams);

struct Probe {
  enum class Kind {
    reachability,  ///< One datagram of each stream must arrive.
    mtu,           ///< One datagram of each stream must arrive, at the largest size offered.
    bandwidth,     ///< Each stream is a timed burst. It is no error if some do not arrive.
  };

  Kind kind;
  std::vector<Stream> streams;
  size_t burst_bytes = 0;  ///< For `bandwidth`. With 0, each burst is one datagram.
};

}  // namespace mendcast::controller
