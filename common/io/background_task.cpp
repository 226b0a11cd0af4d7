#include "common/io/background_task.h"

#include <boost/asio/post.hpp>
#include <boost/asio/thread_pool.hpp>

#include <atomic>
#include <mutex>
#include <thread>
#include <utility>

namespace mendcast::io {

struct BackgroundTask::Piece {
  void do_once() {
    std::call_once(once, work);
    is_done = true;
  }

  std::function<void()> work;
  std::once_flag once;
  std::atomic<bool> is_done = false;
};

void BackgroundTask::start(std::function<void()> work) {
  // It is never destroyed, as a program may exit from any thread, or after a fork.
  static auto* const pool =
      new boost::asio::thread_pool(std::clamp(std::thread::hardware_concurrency(), 2U, 16U));
  finish();
  piece_ = std::make_shared<Piece>();
  piece_->work = std::move(work);
  boost::asio::post(*pool, [piece = piece_] { piece->do_once(); });
}

void BackgroundTask::finish() {
  if (piece_) std::exchange(piece_, nullptr)->do_once();
}

bool BackgroundTask::is_idle() const { return !piece_ || piece_->is_done; }

}  // namespace mendcast::io
