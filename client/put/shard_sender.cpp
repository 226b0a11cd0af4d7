#include "client/put/shard_sender.h"

namespace mendcast::client {
namespace {

constexpr Duration send_timeout = 8s;
constexpr Duration keep_alive_interval = 1min;  // The source may be a pipe that pauses.
constexpr Duration idle_interval = 100ms;
constexpr Duration reconnect_interval = 100ms;
constexpr int max_resumptions = 16;
// Frames are batched until they reach this size or age, because waking the event loop for each
// frame costs about as much as sending it.
constexpr size_t wake_bytes = limits::put_queue_bytes / 4;
constexpr Duration batching_delay = 20ms;

// Returns true for frames that are sent at once, because the writer waits for their effect.
bool is_urgent(const pb::WriteFrame& frame) {
  return frame.sync() || frame.has_listen() || frame.has_sources();
}

pb::ShardDescriptor descriptor_for(const pb::PutTicket& ticket, const pb::Place& place) {
  pb::ShardDescriptor common;
  common.set_cluster(ticket.cluster());
  *common.mutable_code() = ticket.code();
  *common.mutable_slot_generation() = place.slot_generation();
  common.set_packet_bytes(ticket.packet_bytes());
  common.set_coefficients(place.coefficients());
  return common;
}

}  // namespace

ShardSender::ShardSender(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket,
                         const pb::Place& place)
    : link_(link),
      loop_(loop),
      place_(place),
      descriptor_(descriptor_for(ticket, place)),
      only_write_(ticket.writes_size() == 1 ? std::optional(ticket.writes(0)) : std::nullopt),
      routine_(loop, std::bind_front(&ShardSender::run, this)) {}

io::Task<> ShardSender::run(io::Waiter& waiter) {
  const Result<> outcome = co_await deliver(waiter);
  record_outcome(outcome, true);
}

io::Task<Result<>> ShardSender::deliver(io::Waiter& waiter) {
  const std::string address = place_.address();
  Pool& pool = loop_.has_thread() ? link_.long_puts_pool() : link_.pool();
  // Do not connect until there is something to send, because the source may be slow.
  for (const Time never = Time::max(); due_at() == never;) {
    const bool keep_going = co_await waiter.until(never);
    if (!keep_going) co_return cancelled_error();
  }
  OpenResult connection = co_await async_take(waiter, pool, address);
  // ErrorKind::io is a failure on this host, and says nothing about the node.
  could_not_connect_ =
      !connection && !waiter.is_cancelled() && connection.error().kind != ErrorKind::io;
  if (!connection) co_return connection.error();
  for (bool resumes = false;; resumes = true) {
    const Result<> outcome = co_await run_connection(waiter, **connection, resumes);
    if (outcome) break;
    if (!only_write_ || outcome.error().kind != ErrorKind::unavailable ||
        resumptions_ == max_resumptions)
      co_return outcome;
    record_outcome(outcome, false);
    for (connection = outcome.error(); !connection;) {  // Retry until the put ends.
      const bool keep_going = co_await waiter.pause(reconnect_interval);
      if (!keep_going) co_return outcome;
      OpenResult again = co_await async_take(waiter, pool, address);
      connection = std::move(again);
    }
  }
  pool.give_back(address, *std::move(connection));
  co_return Result<>();
}

io::Task<Result<>> ShardSender::run_connection(io::Waiter& waiter, Connection& connection,
                                               bool resumes) {
  AsyncConnection node(waiter, connection);
  if (resumes) {
    const Result<> resumed = co_await resume(node);
    CO_TRY(resumed);
  } else {
    pb::NodeRequest request;
    request.set_node(place_.node());
    *request.mutable_write() = descriptor_;
    CO_TRY(connection.stage(request, {}));
  }
  set_stream(&connection.stream());
  Result<> sent = co_await send_frames(node, connection);
  set_stream(nullptr);
  // A node that fails the put sends its error before it closes the connection, so try to read it.
  if (!sent && !connection.stream().readable()) co_return sent;
  pb::Empty reply;
  const Result<> answered = co_await node.receive(&reply, limits::call_timeout);
  CO_TRY(answered);
  co_return sent;
}

io::Task<Result<>> ShardSender::resume(AsyncConnection& node) {
  pb::NodeRequest request;
  request.set_node(place_.node());
  pb::ResumeWrite& asked = *request.mutable_resume();
  *asked.mutable_shard() = descriptor_;
  asked.mutable_shard()->set_write(only_write_.value_or(""));
  {
    const std::lock_guard lock(mutex_);
    asked.set_max_stripes(whole_stripes_);
  }
  pb::ResumeResponse resumed;
  const Result<> answered = co_await node.call(&request, &resumed, limits::call_timeout);
  CO_TRY(answered);
  while (!resumed.ready()) {
    const Result<> again = co_await node.receive(&resumed, limits::call_timeout);
    CO_TRY(again);
  }
  if (resumed.stripes() > asked.max_stripes())
    co_return fail(ErrorKind::corrupt, "it reports stripes that were never sent");
  ++resumptions_;
  const std::lock_guard lock(mutex_);
  if (!state_.has_ended) state_ = {.wanted = resumed.stripes()};
  co_return Result<>();
}

// Sends queued frames until the sync frame has been sent. Everything is flushed while the source is
// paused, so that a node which restarts during the pause misses nothing. One pause makes another
// likely, so after a pause the stream's buffers are freed as soon as they are empty.
io::Task<Result<>> ShardSender::send_frames(AsyncConnection& node, Connection& connection) {
  bool has_paused = true;
  for (Time sent_at = Clock::now();;) {
    const Result<bool> is_last = stage_due_frames(connection);
    if (!is_last) co_return is_last.error();
    const Duration quiet = Clock::now() - sent_at;
    if (quiet >= keep_alive_interval) CO_TRY(connection.stage(pb::WriteFrame(), {}));
    if (connection.stream().unsent_bytes() > 0) {
      Result<> flushed = co_await node.flush(send_timeout);
      if (!flushed || *is_last) co_return flushed;
      sent_at = Clock::now();
      continue;
    }
    if (has_paused || quiet >= idle_interval) connection.stream().release_buffers();
    has_paused = quiet >= idle_interval;
    const Time deadline =
        std::min(due_at(), sent_at + (quiet < idle_interval ? idle_interval : keep_alive_interval));
    const bool keep_going = co_await node.idle_until(deadline);
    if (!keep_going) co_return cancelled_error();
    if (connection.stream().readable())
      co_return fail(ErrorKind::unavailable, "the connection was closed");
  }
}

// Moves the frames that are due into the connection's buffer. Returns true if they include the
// final sync frame.
Result<bool> ShardSender::stage_due_frames(Connection& connection) {
  while (connection.stream().unsent_bytes() < TlsStream::flush_threshold_bytes) {
    std::optional<Item> item = next_item();
    if (!item) break;
    TRY(connection.stage(item->frame, item->rows));
    if (item->frame.sync()) return true;
    link_.puts().give_back(std::move(item->rows));
  }
  return false;
}

std::optional<ShardSender::Item> ShardSender::next_item() {
  const std::lock_guard lock(mutex_);
  if (Clock::now() < due_at_) return std::nullopt;
  Item item = std::move(queue_.front());
  queue_.pop_front();
  if (queue_.empty()) due_at_ = Time::max();
  queued_bytes_ -= item.rows.size();
  link_.puts().queued_bytes -= item.rows.size();
  if (has_space()) changed_.notify_all();
  return item;
}

Time ShardSender::due_at() const {
  const std::lock_guard lock(mutex_);
  return due_at_;
}

void ShardSender::set_stream(const TlsStream* stream) {
  const std::lock_guard lock(mutex_);
  stream_ = stream;
}

void ShardSender::record_outcome(const Result<>& outcome, bool has_ended) {
  const std::lock_guard lock(mutex_);
  if (state_.has_ended) return;
  if (!outcome)
    state_ = {.error = outcome.error(),
              .failed_at = state_.error ? state_.failed_at : Clock::now()};
  state_.has_ended = has_ended;
  queue_.clear();
  due_at_ = Time::max();
  link_.puts().queued_bytes -= std::exchange(queued_bytes_, 0);
  changed_.notify_all();
}

void ShardSender::push(uint64_t number, pb::WriteFrame frame, Bytes rows) {
  const std::lock_guard lock(mutex_);
  if (!frame.has_end() && !frame.sync()) whole_stripes_ = std::max(whole_stripes_, number + 1);
  if (state_.wanted != number || (frame.has_sources() && !state_.listens)) return;
  state_.wanted = number + 1;
  frame.set_resumable(only_write_ && number == 0 && !frame.has_end());
  enqueue({std::move(frame), std::move(rows)});
}

void ShardSender::push_control(pb::WriteFrame frame) {
  const std::lock_guard lock(mutex_);
  if (!state_.wanted || state_.listens == frame.has_listen()) return;
  state_.listens = frame.has_listen();
  enqueue({std::move(frame)});
}

// The caller must hold `mutex_`.
void ShardSender::enqueue(Item item) {
  queued_bytes_ += item.rows.size();
  link_.puts().queued_bytes += item.rows.size();
  const bool is_due = queued_bytes_ >= wake_bytes || is_urgent(item.frame) || !has_space();
  queue_.push_back(std::move(item));
  const Time due_at = is_due ? Time() : Clock::now() + batching_delay;
  if (due_at >= due_at_) return;
  due_at_ = due_at;
  routine_.wake();
}

// The caller must hold `mutex_`.
bool ShardSender::has_space() const {
  return queued_bytes_ < (link_.puts().are_queues_full() ? 1 : limits::put_queue_bytes);
}

void ShardSender::await_progress(Duration timeout) {
  std::unique_lock lock(mutex_);
  const bool was_full = !has_space();
  loop_.await(lock, changed_, Clock::now() + timeout,
              [&] { return state_.has_ended || (was_full && has_space()); });
}

void ShardSender::abandon(const Error& reason) {
  record_outcome(reason, true);
  routine_.cancel();
}

ShardSender::State ShardSender::state(bool with_idleness) const {
  const std::lock_guard lock(mutex_);
  State now = state_;
  now.has_space = has_space();
  now.is_idle = with_idleness && queued_bytes_ < wake_bytes && stream_ != nullptr &&
                stream_->unacknowledged_bytes() == 0;
  return now;
}

}  // namespace mendcast::client
