#include "common/io/thread_pool.h"

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>

#include <mutex>
#include <vector>

#include "common/base/exceptions.h"

namespace mendcast::io {

struct ThreadPool::Impl {
  explicit Impl(size_t count) : wanted_threads(count) { start_threads(); }

  // Returns false if the pool has no thread.
  bool start_threads() {
    const std::lock_guard lock(mutex);
    while (threads.size() < wanted_threads) {
      Result<std::jthread> thread = start_thread([this] { context.run(); });
      if (!thread) break;
      threads.push_back(*std::move(thread));
    }
    return !threads.empty();
  }

  const size_t wanted_threads;
  boost::asio::io_context context;
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> keeps_running{
      context.get_executor()};
  std::mutex mutex;
  std::vector<std::jthread> threads;
};

ThreadPool::ThreadPool(size_t threads) : impl_(std::make_unique<Impl>(threads)) {}

ThreadPool::~ThreadPool() { impl_->context.stop(); }

void ThreadPool::run(std::function<void()> work) {
  if (!impl_->start_threads()) return work();
  boost::asio::post(impl_->context, std::move(work));
}

}  // namespace mendcast::io
