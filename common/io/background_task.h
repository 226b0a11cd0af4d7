// Work that is done aside, by a few threads that the whole process shares.
#pragma once

#include <functional>
#include <memory>

namespace mendcast::io {

/// One piece of work at a time. One thread at a time may call.
class BackgroundTask {
 public:
  BackgroundTask() = default;
  BackgroundTask(const BackgroundTask&) = delete;
  BackgroundTask& operator=(const BackgroundTask&) = delete;
  ~BackgroundTask() { finish(); }

  /// It first finishes the last piece.
  void start(std::function<void()> work);
  /// Waits for the piece, or does it if no other thread has begun to.
  void finish();
  bool is_idle() const;

 private:
  struct Piece;

  std::shared_ptr<Piece> piece_;
};

}  // namespace mendcast::io
