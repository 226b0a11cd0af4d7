#include "client/cluster/put_resources.h"

namespace mendcast::client {
namespace {

constexpr size_t max_pooled_buffers = 96;
constexpr size_t max_seen_names = 1024;

}  // namespace

Bytes PutResources::buffer(size_t size) {
  Bytes bytes = buffers_.with([](std::vector<Bytes>& kept) {
    if (kept.empty()) return Bytes();
    Bytes last = std::move(kept.back());
    kept.pop_back();
    return last;
  });
  bytes.resize(size);
  return bytes;
}

// A buffer whose capacity is far above its size is not reused, because the queue limits count only
// sizes and would underestimate the memory in use.
void PutResources::give_back(Bytes buffer) {
  if (buffer.empty() || buffer.capacity() > 2 * buffer.size()) return;
  buffers_.with([&](std::vector<Bytes>& kept) {
    if (kept.size() < max_pooled_buffers) kept.push_back(std::move(buffer));
  });
}

void PutResources::set_seen(const std::string& name, bool exists) {
  seen_names_.with([&](std::set<std::string>& names) {
    if (names.size() >= max_seen_names) names.clear();
    if (exists) names.insert(name);
    if (!exists) names.erase(name);
  });
}

bool PutResources::has_seen(const std::string& name) {
  return seen_names_.with([&](const std::set<std::string>& names) { return names.contains(name); });
}

void PutResources::avoid_multicast(const Id& node) {
  unicast_until_.with(
      [&](auto& until) { until[node] = Clock::now() + limits::slow_node_penalty_time; });
}

bool PutResources::avoids_multicast(const Id& node) {
  return unicast_until_.with([&](auto& until) {
    std::erase_if(until, [](const auto& entry) { return entry.second < Clock::now(); });
    return until.contains(node);
  });
}

}  // namespace mendcast::client
