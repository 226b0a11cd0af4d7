#include "client/side_digest.h"

#include "common/base/limits.h"

namespace mendcast::client {
namespace {

// Short objects tend to come several at a time, which keeps the cores busy at less cost.
constexpr uint64_t short_object_bytes = 8 * MiB;

}  // namespace

void SideDigest::add(ByteView bytes) {
  added_ += bytes.size();
  if (added_ <= short_object_bytes) {
    digest_.add(bytes);
    return;
  }
  if (!thread_.joinable())
    thread_ = std::jthread([this](std::stop_token stop) { work(std::move(stop)); });
  catch_up();
  const std::lock_guard lock(mutex_);
  pending_ = bytes;
  changed_.notify_all();
}

void SideDigest::catch_up() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return pending_.empty(); });
}

std::string SideDigest::finish() {
  catch_up();
  return digest_.finish();
}

void SideDigest::work(std::stop_token stop) {
  std::unique_lock lock(mutex_);
  while (changed_.wait(lock, stop, [&] { return !pending_.empty(); })) {
    const ByteView bytes = pending_;
    lock.unlock();
    digest_.add(bytes);
    lock.lock();
    pending_ = {};
    changed_.notify_all();
  }
}

}  // namespace mendcast::client
