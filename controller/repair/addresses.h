// Each group has its own multicast addresses, so that nodes do not receive other groups' traffic.
// The addresses are derived from `base`, which is the value of --multicast.
#pragma once

#include "common/base/error.h"
#include "common/rpc/socket.h"

namespace mendcast::controller {

/// Returns `base` with `count` added to byte `index` (0 to 3) of its IP address, without carry.
inline Result<std::string> add_to_byte(const std::string& base, int index, uint32_t count) {
  Address address = TRY(resolve(base));
  const int shift = 8 * (3 - index);
  const uint32_t byte = 0xffU << shift;
  address.ip = (address.ip & ~byte) | ((address.ip + (count << shift)) & byte);
  return to_string(address);
}

inline Result<std::string> multicast_for_repair(const std::string& base, uint32_t group) {
  return add_to_byte(base, 3, group - 1);
}

inline Result<std::string> multicast_for_puts(const std::string& base, uint32_t group) {
  return add_to_byte(base, 2, group);
}

}  // namespace mendcast::controller
