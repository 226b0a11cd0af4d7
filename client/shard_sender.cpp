#include "client/shard_sender.h"

namespace mendcast::client {
namespace {

constexpr Duration send_patience = 8s;
constexpr Duration keep_alive_interval = 1min;  // the source may be a pipe that pauses
constexpr size_t buffers_kept = 8;
// Frames gather, since waking the thread for each costs about as much as sending it.
constexpr size_t wake_bytes = limits::put_queue_bytes / 2;

}  // namespace

ShardSender::ShardSender(Link& link, const pb::PutTicket& ticket, const pb::Place& place)
    : place_(place) {
  pb::NodeRequest request;
  request.set_node(place.node());
  pb::ShardDescriptor& common = *request.mutable_write();
  common.set_cluster(ticket.cluster());
  *common.mutable_code() = ticket.code();
  *common.mutable_seat() = place.seat();
  common.set_packet_bytes(ticket.packet_bytes());
  common.set_coefficients(place.coefficients());
  thread_ = std::jthread(
      [this, &link, request](std::stop_token stop) { end(run(link, request, std::move(stop))); });
}

Result<> ShardSender::run(Link& link, const pb::NodeRequest& request, std::stop_token stop) {
  std::unique_ptr<Connection> connection = TRY(link.pool().take(place_.address(), stop));
  {
    const auto guard = connection->interrupt_on(stop);
    TRY(connection->queue(request, {}, send_patience));
    // A node that gives up says why before it closes.
    const Result<> sent = send_frames(*connection, stop);
    if (!sent && !connection->stream().readable()) return sent.error();
    pb::Empty reply;
    TRY(connection->receive(reply));
    TRY(sent);
  }
  link.pool().give_back(place_.address(), std::move(connection));
  return {};
}

Result<> ShardSender::send_frames(Connection& connection, std::stop_token stop) {
  Time flush_at = Clock::now() + keep_alive_interval;
  for (Item item; !item.frame.sync();) {
    std::unique_lock lock(mutex_);
    if (used_buffers_.size() < buffers_kept) used_buffers_.push_back(std::move(item.rows));
    item = {};
    const bool has_item =
        changed_.wait_for(lock, stop, keep_alive_interval, [&] { return !queue_.empty(); });
    if (stop.stop_requested()) return fail(ErrorKind::unavailable, "it was given up");
    if (has_item) {
      item = std::move(queue_.front());
      queue_.pop_front();
      queued_bytes_ -= item.rows.size();
      moved_at_ = Clock::now();
      changed_.notify_all();
    }
    lock.unlock();
    TRY(connection.queue(item.frame, item.rows, send_patience));
    if (!has_item || item.frame.sync() || Clock::now() > flush_at) {
      TRY(connection.stream().flush(send_patience));
      flush_at = Clock::now() + keep_alive_interval;
    }
  }
  return {};
}

void ShardSender::end(const Result<>& outcome) {
  const std::lock_guard lock(mutex_);
  if (!outcome_) outcome_ = outcome;
  queue_.clear();
  changed_.notify_all();
}

Bytes ShardSender::buffer(size_t size) {
  Bytes bytes;
  if (const std::lock_guard lock(mutex_); !used_buffers_.empty()) {
    bytes = std::move(used_buffers_.back());
    used_buffers_.pop_back();
  }
  bytes.resize(size);
  return bytes;
}

void ShardSender::push(pb::WriteFrame frame, Bytes rows) {
  const std::lock_guard lock(mutex_);
  if (outcome_) return;
  if (queued_bytes_ < wake_bytes) moved_at_ = Clock::now();  // the node is not to blame yet
  queued_bytes_ += rows.size();
  queue_.push_back({std::move(frame), std::move(rows)});
  if (queued_bytes_ >= wake_bytes || queue_.back().frame.sync()) changed_.notify_all();
}

bool ShardSender::await_room(Duration patience) {
  std::unique_lock lock(mutex_);
  while (!outcome_ && queued_bytes_ >= limits::put_queue_bytes) {
    const Time moved_at = moved_at_;
    const auto has_moved = [&] { return outcome_ || moved_at_ != moved_at; };
    if (!changed_.wait_until(lock, moved_at + patience, has_moved) &&
        !changed_.wait_for(lock, second_chance, has_moved))
      return false;
  }
  return true;
}

void ShardSender::await_end(Time deadline) {
  std::unique_lock lock(mutex_);
  changed_.wait_until(lock, deadline, [&] { return outcome_.has_value(); });
}

void ShardSender::abandon() {
  end(fail(ErrorKind::unavailable, "it does not keep up"));
  thread_.request_stop();
}

std::optional<Result<>> ShardSender::outcome() const {
  const std::lock_guard lock(mutex_);
  return outcome_;
}

bool ShardSender::has_failed() const {
  const std::lock_guard lock(mutex_);
  return outcome_ && !*outcome_;
}

}  // namespace mendcast::client
