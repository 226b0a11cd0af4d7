#include "client/shard_sender.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>

#include "common/base/signals.h"

namespace mendcast::client {
namespace {

constexpr Duration send_patience = 8s;
constexpr Duration keep_alive_interval = 1min;  // the source may be a pipe that pauses
constexpr Duration idle_interval = 100ms;
constexpr Duration reconnect_interval = 100ms;
constexpr int most_resumptions = 16;
constexpr size_t buffers_kept = 8;
// Frames gather, since waking the thread for each costs about as much as sending it.
constexpr size_t wake_bytes = limits::put_queue_bytes / 2;

// The writer waits for what the node does with these.
bool is_urgent(const pb::WriteFrame& frame) {
  return frame.sync() || frame.has_listen() || frame.has_sources();
}

pb::ShardDescriptor descriptor_for(const pb::PutTicket& ticket, const pb::Place& place) {
  pb::ShardDescriptor common;
  common.set_cluster(ticket.cluster());
  *common.mutable_code() = ticket.code();
  *common.mutable_seat() = place.seat();
  common.set_packet_bytes(ticket.packet_bytes());
  common.set_coefficients(place.coefficients());
  return common;
}

}  // namespace

ShardSender::ShardSender(Link& link, const pb::PutTicket& ticket, const pb::Place& place)
    : place_(place),
      descriptor_(descriptor_for(ticket, place)),
      only_write_(ticket.writes_size() == 1 ? std::optional(ticket.writes(0)) : std::nullopt),
      thread_([this, &link](std::stop_token stop) { note(run(link, std::move(stop)), true); }) {}

Result<> ShardSender::run(Link& link, std::stop_token stop) {
  Result<std::unique_ptr<Connection>> first = link.pool().take(place_.address(), stop);
  could_not_connect_ = !first && !stop.stop_requested();
  std::unique_ptr<Connection> connection = TRY(std::move(first));
  for (bool resumes = false;; resumes = true) {
    const Result<> outcome = attend(*connection, resumes, stop);
    if (outcome) break;
    if (!only_write_ || outcome.error().kind != ErrorKind::unavailable ||
        resumptions_ == most_resumptions)
      return outcome.error();
    note(outcome, false);
    for (connection.reset(); !connection;) {  // until the put ends
      if (!pause_for(stop, reconnect_interval)) return outcome.error();
      if (auto opened = link.pool().take(place_.address(), stop)) connection = *std::move(opened);
    }
  }
  link.pool().give_back(place_.address(), std::move(connection));
  return {};
}

Result<> ShardSender::attend(Connection& connection, bool resumes, std::stop_token stop) {
  const auto guard = connection.interrupt_on(stop);
  pb::NodeRequest request;
  request.set_node(place_.node());
  *request.mutable_write() = descriptor_;
  TRY(resumes ? resume(connection) : connection.queue(request, {}, send_patience));

  const auto show_socket = [&](int socket) {
    const std::lock_guard lock(mutex_);
    socket_ = socket;
  };
  show_socket(connection.stream().socket().get());
  Result<> sent = send_frames(connection, stop);
  show_socket(-1);
  // A node that gives up says why before it closes.
  if (!sent && !connection.stream().readable()) return sent.error();
  pb::Empty reply;
  TRY(connection.receive(reply));
  return sent;
}

Result<> ShardSender::resume(Connection& connection) {
  pb::NodeRequest request;
  request.set_node(place_.node());
  pb::ResumeWrite& asked = *request.mutable_resume();
  *asked.mutable_shard() = descriptor_;
  asked.mutable_shard()->set_write(only_write_.value_or(""));
  std::unique_lock lock(mutex_);
  asked.set_most_stripes(whole_stripes_);
  lock.unlock();
  auto resumed = TRY(connection.call<pb::Resumed>(request));
  while (!resumed.ready()) TRY(connection.receive(resumed));
  if (resumed.stripes() > asked.most_stripes())
    return fail(ErrorKind::corrupt, "it claims stripes that were never sent");
  ++resumptions_;
  lock.lock();
  if (!state_.has_ended) state_ = {.wanted = resumed.stripes()};
  return {};
}

// While the source pauses, all is sent, so that a node which restarts then has missed nothing.
Result<> ShardSender::send_frames(Connection& connection, std::stop_token stop) {
  Bytes used;
  for (Time sent_at = Clock::now();;) {
    std::optional<Item> item = next_item(std::exchange(used, {}), stop);
    if (stop.stop_requested()) return fail(ErrorKind::unavailable, "it was given up");
    if (item || Clock::now() > sent_at + keep_alive_interval) {
      TRY(connection.queue(item ? item->frame : pb::WriteFrame::default_instance(),
                           item ? ByteView(item->rows) : ByteView(), send_patience));
      sent_at = Clock::now();
    }
    if (!item || is_urgent(item->frame)) TRY(connection.stream().flush(send_patience));
    if (item && item->frame.sync()) return {};
    if (item) used = std::move(item->rows);
    if (!item && connection.stream().readable())
      return fail(ErrorKind::unavailable, "the connection was closed");
  }
}

std::optional<ShardSender::Item> ShardSender::next_item(Bytes used, std::stop_token stop) {
  std::unique_lock lock(mutex_);
  if (!used.empty() && used_buffers_.size() < buffers_kept)
    used_buffers_.push_back(std::move(used));
  if (!changed_.wait_for(lock, std::move(stop), idle_interval, [&] { return !queue_.empty(); }))
    return std::nullopt;
  Item item = std::move(queue_.front());
  queue_.pop_front();
  queued_bytes_ -= item.rows.size();
  changed_.notify_all();
  return item;
}

void ShardSender::note(const Result<>& outcome, bool has_ended) {
  const std::lock_guard lock(mutex_);
  if (state_.has_ended) return;
  if (!outcome) state_ = {.error = outcome.error()};
  state_.has_ended = has_ended;
  queue_.clear();
  queued_bytes_ = 0;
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

void ShardSender::push(uint64_t number, pb::WriteFrame frame, Bytes rows) {
  const std::lock_guard lock(mutex_);
  if (!frame.has_end() && !frame.sync()) whole_stripes_ = std::max(whole_stripes_, number + 1);
  if (state_.wanted != number || (frame.has_sources() && !state_.listens)) return;
  state_.wanted = number + 1;
  frame.set_resumable(only_write_ && number == 0 && !frame.has_end());
  queued_bytes_ += rows.size();
  queue_.push_back({std::move(frame), std::move(rows)});
  if (queued_bytes_ >= wake_bytes || is_urgent(queue_.back().frame)) changed_.notify_all();
}

void ShardSender::interject(pb::WriteFrame frame) {
  const std::lock_guard lock(mutex_);
  if (!state_.wanted || state_.listens == frame.has_listen()) return;
  state_.listens = frame.has_listen();
  queue_.push_back({std::move(frame)});
  changed_.notify_all();
}

void ShardSender::await_progress(Duration timeout) {
  std::unique_lock lock(mutex_);
  const bool was_full = queued_bytes_ >= limits::put_queue_bytes;
  changed_.wait_for(lock, timeout, [&] {
    return state_.has_ended || (was_full && queued_bytes_ < limits::put_queue_bytes);
  });
}

void ShardSender::abandon(const Error& reason) {
  note(reason, true);
  thread_.request_stop();
}

ShardSender::State ShardSender::state(bool with_idleness) const {
  const std::lock_guard lock(mutex_);
  State now = state_;
  now.has_room = queued_bytes_ < limits::put_queue_bytes;
  int unsent = 0;
  now.is_idle = with_idleness && queued_bytes_ < wake_bytes && socket_ >= 0 &&
                ioctl(socket_, SIOCOUTQ, &unsent) == 0 && unsent == 0;
  return now;
}

}  // namespace mendcast::client
