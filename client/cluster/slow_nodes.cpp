#include "client/cluster/slow_nodes.h"

#include <algorithm>

namespace mendcast::client {

void SlowNodes::add_lag(const std::string& node, Duration lag, Time now) {
  const bool is_slow = records_.with([&](auto& records) {
    if (lag <= Duration() && !records.contains(node)) return false;
    return (records[node].lag += lag) > limits::read_stall_timeout;
  });
  if (is_slow) avoid(node, now);
}

void SlowNodes::avoid(const std::string& node, Time now) {
  records_.with([&](auto& records) {
    records[node] = {.avoided_until = now + limits::slow_node_penalty_time / 2};
  });
}

std::set<std::string> SlowNodes::avoided(Time now) {
  return records_.with([&](auto& records) {
    std::erase_if(records, [&](const auto& entry) {
      return entry.second.lag <= Duration() && entry.second.avoided_until <= now;
    });
    std::set<std::string> nodes;
    for (const auto& [node, record] : records) {
      if (record.avoided_until > now) nodes.insert(node);
    }
    return nodes;
  });
}

}  // namespace mendcast::client
