#include "client/put/shard_sender.h"

#include "common/base/exceptions.h"

namespace mendcast::client {
namespace {

constexpr Duration send_timeout = 8s;
constexpr Duration keep_alive_interval = 1min;  // The source may be a pipe that pauses.
constexpr Duration idle_interval = 100ms;
constexpr Duration reconnect_interval = 100ms;
constexpr int max_resumptions = 16;
// Frames are batched until they reach this size or age, because waking the coroutine for each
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

void ShardSender::poll(io::WaitSet& set) {
  if (state().has_ended) return disconnect();
  const Result<> outcome = catch_exceptions([&] { return step(set); });
  if (outcome) return;
  const bool was_connected = connection_ != nullptr;
  disconnect();
  // A failed attempt to reconnect is repeated until the put ends.
  if (was_connected || !reconnect_at_) {
    // ErrorKind::io is a failure on this host, and says nothing about the node.
    could_not_connect_ = !was_connected && outcome.error().kind != ErrorKind::io;
    record_outcome(outcome, !was_connected || context_.ticket.writes_size() != 1 ||
                                outcome.error().kind != ErrorKind::unavailable ||
                                resumptions_ == max_resumptions);
  }
  set.add(reconnect_at_.emplace(Clock::now() + reconnect_interval));
}

// What the kernel has queued for a node that has been given up would only take the medium from
// others.
void ShardSender::disconnect() {
  set_stream(nullptr);
  if (connection_) abandon_unacknowledged_bytes(connection_->socket());
  stall_timer_.reset();
  connection_.reset();
  dial_.reset();
  phase_ = Phase::connecting;
}

// The connection is added to `set` last, because a failure destroys it.
Result<> ShardSender::step(io::WaitSet& set) {
  if (phase_ == Phase::connecting && !TRY(connect(set))) return {};
  if (phase_ == Phase::resuming && TRY(receive_resumption())) phase_ = Phase::sending;
  const Result<bool> has_sent_all = phase_ == Phase::resuming ? true : send_frames(set);
  // A node that fails the put sends its error before it closes the connection, so that is read
  // first.
  if (phase_ != Phase::resuming && TRY(receive_ack())) {
    set_stream(nullptr);
    stall_timer_.reset();
    context_.pool.give_back(place_.address(), std::move(connection_));
    record_outcome({}, true);
    return {};
  }
  if (TRY(has_sent_all) && phase_ == Phase::sending) {
    stall_timer_.reset();
  } else {
    if (!stall_timer_)
      stall_timer_.emplace(connection_->stream(),
                           *has_sent_all ? limits::call_timeout : send_timeout);
    TRY(stall_timer_->check(set));
  }
  connection_->stream().watch(set);
  return {};
}

// Returns true once there is a connection. The first is opened only when there is something to
// send, because the source may be slow.
Result<bool> ShardSender::connect(io::WaitSet& set) {
  if (!dial_) {
    if (const Time due = reconnect_at_.value_or(due_at() == Time::max() ? Time::max() : Time());
        Clock::now() < due) {
      set.add(due);
      return false;
    }
    dial_.emplace(context_.pool, place_.address());
  }
  std::optional<OpenResult> opened = dial_->poll(set);
  if (!opened) return false;
  dial_.reset();
  connection_ = TRY(*std::move(opened));
  set_stream(&connection_->stream());
  phase_ = reconnect_at_ ? Phase::resuming : Phase::sending;
  sent_at_ = Clock::now();
  TRY(connection_->stage(first_request()));
  return true;
}

pb::NodeRequest ShardSender::first_request() const {
  pb::NodeRequest request;
  request.set_node(place_.node());
  *(reconnect_at_ ? request.mutable_resume()->mutable_shard() : request.mutable_write()) =
      descriptor_for(context_.ticket, place_);
  if (!reconnect_at_) return request;
  request.mutable_resume()->mutable_shard()->set_write(context_.ticket.writes(0));
  const std::lock_guard lock(mutex_);
  request.mutable_resume()->set_max_stripes(whole_stripes_);
  return request;
}

Result<bool> ShardSender::receive_resumption() {
  pb::ResumeResponse resumed;
  while (!resumed.ready()) {
    const std::optional<Result<>> received = connection_->try_receive(resumed);
    if (!received) return false;
    TRY(*received);
  }
  ++resumptions_;
  stall_timer_.reset();
  const std::lock_guard lock(mutex_);
  if (resumed.stripes() > whole_stripes_)
    return fail(ErrorKind::corrupt, "it reports stripes that were never sent");
  if (state_.has_ended) return true;
  state_ = {.wanted = resumed.stripes()};
  error_.reset();
  context_.has_changed.set();
  return true;
}

// Returns true if no frame that is due remains unsent. Everything is flushed while the source is
// paused, so that a node which restarts during the pause misses nothing. One pause makes another
// likely, so after a pause the stream's buffers are freed as soon as they are empty.
Result<bool> ShardSender::send_frames(io::WaitSet& set) {
  ByteStream& stream = connection_->stream();
  for (;;) {
    if (phase_ == Phase::sending) TRY(stage_due_frames());
    if (phase_ == Phase::sending && Clock::now() >= sent_at_ + keep_alive_interval)
      TRY(connection_->stage(pb::WriteFrame()));
    if (stream.unsent_bytes() == 0) break;
    sent_at_ = Clock::now();
    if (!TRY(stream.try_flush())) return false;
    stall_timer_.reset();
  }
  if (phase_ != Phase::sending) return true;
  const bool is_quiet = Clock::now() >= sent_at_ + idle_interval;
  if (std::exchange(has_paused_, is_quiet) || is_quiet) stream.release_buffers();
  set.add(due_at()).add(sent_at_ + (is_quiet ? keep_alive_interval : idle_interval));
  return true;
}

// Returns true once the node has confirmed that everything is durable.
Result<bool> ShardSender::receive_ack() {
  for (pb::WriteAck ack;;) {
    const std::optional<Result<>> received = connection_->try_receive(ack);
    if (!received) return false;
    TRY(*received);
    if (ack.is_partial()) continue;
    if (phase_ == Phase::awaiting_ack) return true;
    return fail(ErrorKind::corrupt, "it confirms a put that has not ended");
  }
}

// Moves the frames that are due into the connection's buffer, up to the final sync frame.
Result<> ShardSender::stage_due_frames() {
  while (phase_ == Phase::sending &&
         connection_->stream().unsent_bytes() < ByteStream::flush_threshold_bytes) {
    std::optional<Item> item = next_item();
    if (!item) break;
    TRY(connection_->stage(item->frame, item->rows));
    if (item->frame.sync()) phase_ = Phase::awaiting_ack;
    context_.link.puts().give_back(std::move(item->rows));
  }
  return {};
}

std::optional<ShardSender::Item> ShardSender::next_item() {
  const std::lock_guard lock(mutex_);
  if (Clock::now() < due_at_) return std::nullopt;
  Item item = std::move(queue_.front());
  queue_.pop_front();
  if (queue_.empty()) due_at_ = Time::max();
  queued_bytes_ -= item.rows.size();
  context_.link.puts().queued_bytes -= item.rows.size();
  if (has_space()) context_.has_changed.set();
  return item;
}

Time ShardSender::due_at() const {
  const std::lock_guard lock(mutex_);
  return due_at_;
}

void ShardSender::set_stream(const ByteStream* stream) {
  const std::lock_guard lock(mutex_);
  stream_ = stream;
}

void ShardSender::record_outcome(const Result<>& outcome, bool has_ended) {
  const std::lock_guard lock(mutex_);
  if (state_.has_ended) return;
  if (!outcome) {
    state_ = {.wanted = std::nullopt, .failed_at = state_.failed_at.value_or(Clock::now())};
    error_ = outcome.error();
  }
  listens_ = false;
  state_.has_ended = has_ended;
  queue_.clear();
  due_at_ = Time::max();
  context_.link.puts().queued_bytes -= std::exchange(queued_bytes_, 0);
  context_.has_changed.set();
}

void ShardSender::push(uint64_t number, pb::WriteFrame frame, Bytes rows) {
  const std::lock_guard lock(mutex_);
  if (!frame.has_end() && !frame.sync()) whole_stripes_ = std::max(whole_stripes_, number + 1);
  if (state_.wanted != number || (frame.has_sources() && !listens_)) return;
  state_.wanted = number + 1;
  frame.set_resumable(context_.ticket.writes_size() == 1 && number == 0 && !frame.has_end());
  enqueue({std::move(frame), std::move(rows)});
}

void ShardSender::push_control(pb::WriteFrame frame) {
  const std::lock_guard lock(mutex_);
  if (!state_.wanted || listens_ == frame.has_listen()) return;
  listens_ = frame.has_listen();
  enqueue({std::move(frame)});
}

// The caller must hold `mutex_`.
void ShardSender::enqueue(Item item) {
  queued_bytes_ += item.rows.size();
  context_.link.puts().queued_bytes += item.rows.size();
  const bool is_due = queued_bytes_ >= wake_bytes || is_urgent(item.frame) || !has_space();
  queue_.push_back(std::move(item));
  const Time due_at = is_due ? Time() : Clock::now() + batching_delay;
  if (due_at >= due_at_) return;
  due_at_ = due_at;
  context_.has_work.set();
}

// The caller must hold `mutex_`.
bool ShardSender::has_space() const {
  return queued_bytes_ < (context_.link.puts().are_queues_full() ? 1 : limits::put_queue_bytes);
}

void ShardSender::abandon(const Error& reason) {
  record_outcome(reason, true);
  context_.has_work.set();
}

// A node that has finished keeps its last measurements.
PutMachine::Node ShardSender::state(bool with_measurements) {
  const std::lock_guard lock(mutex_);
  PutMachine::Node now = state_;
  now.has_space = has_space();
  if (!with_measurements || stream_ == nullptr) return now;
  const ByteStream::Progress progress = stream_->progress();
  now.is_idle = queued_bytes_ < wake_bytes && stream_->unacknowledged_bytes() == 0;
  now.progress = progress.bytes;
  now.allowance = state_.allowance = progress.allowance;
  return now;
}

std::optional<Error> ShardSender::error() const {
  const std::lock_guard lock(mutex_);
  return error_;
}

bool ShardSender::listens() const {
  const std::lock_guard lock(mutex_);
  return listens_;
}

}  // namespace mendcast::client
