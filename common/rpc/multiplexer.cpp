#include "common/rpc/multiplexer.h"

#include <algorithm>

#include "common/base/exceptions.h"
#include "common/rpc/descriptor.h"

namespace mendcast {
namespace {

// A segment's header has its kind, its stream's id, and a length or an amount of credit.
constexpr size_t segment_header_bytes = 9;
constexpr size_t max_segment_bytes = 16 * KiB;
// How much a stream may send beyond what its peer has read.
constexpr size_t stream_window_bytes = 64 * KiB;

}  // namespace

// A queue of bytes that holds no memory while it is empty.
class Multiplexer::ByteQueue {
 public:
  size_t size() const { return bytes_.size() - taken_; }
  ByteView front(size_t limit) const {
    return ByteView(bytes_).subspan(taken_, std::min(size(), limit));
  }
  void push(ByteView bytes) {
    if (taken_ > size()) bytes_.erase(bytes_.begin(), bytes_.begin() + std::exchange(taken_, 0));
    bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
  }
  void pop(size_t count) {
    taken_ += count;
    if (size() == 0) *this = {};
  }

 private:
  Bytes bytes_;
  size_t taken_ = 0;
};

struct Multiplexer::Channel {
  const uint32_t id;
  ByteQueue output;
  ByteQueue input;
  size_t in_flight = 0;  // Bytes sent for which no credit has come back.
  size_t owed_credit = 0;
  uint64_t delivered_bytes = 0;
  Time progress_at = Clock::now();
  bool has_turn = false;
  bool is_closed = false;
  io::Event changed;

  void note_progress(size_t bytes) {
    delivered_bytes += bytes;
    progress_at = Clock::now();
    changed.set();
  }
  void close() {
    is_closed = true;
    changed.set();
  }
};

class Multiplexer::Stream final : public ByteStream {
 public:
  // The caller must hold the owner's mutex.
  Stream(std::shared_ptr<Multiplexer> owner, uint32_t id) : owner_(std::move(owner)), channel_{id} {
    owner_->channels_[id] = &channel_;
  }
  ~Stream() override {
    const std::lock_guard lock(owner_->mutex_);
    owner_->channels_.erase(channel_.id);
    owner_->last_closed_at_ = Clock::now();
    owner_->queue(Kind::close, channel_.id, 0);
  }

  Result<> stage(ByteView bytes) override {
    const std::lock_guard lock(owner_->mutex_);
    channel_.output.push(bytes);
    return {};
  }
  Result<bool> try_flush() override {
    const std::lock_guard lock(owner_->mutex_);
    if (channel_.output.size() == 0) return true;
    if (channel_.is_closed) {
      channel_.output = {};
      return closed_error();
    }
    owner_->schedule(channel_);
    return false;
  }
  // Credit also tells the sender that its data has arrived, so a reader that has run dry returns
  // all of it.
  Result<size_t> try_read(ByteSpan into) override {
    const std::lock_guard lock(owner_->mutex_);
    const ByteView bytes = channel_.input.front(into.size());
    if (bytes.empty() && channel_.is_closed) return closed_error();
    std::ranges::copy(bytes, into.begin());
    channel_.input.pop(bytes.size());
    channel_.owed_credit += bytes.size();
    if (channel_.owed_credit >= (bytes.empty() ? 1 : stream_window_bytes / 2))
      owner_->queue(Kind::credit, channel_.id, std::exchange(channel_.owed_credit, 0));
    return bytes.size();
  }
  void watch(io::WaitSet& set, bool /*for_input*/) override { set.add(channel_.changed); }

  size_t unsent_bytes() const override {
    const std::lock_guard lock(owner_->mutex_);
    return channel_.output.size();
  }
  size_t unacknowledged_bytes() const override {
    const std::lock_guard lock(owner_->mutex_);
    return channel_.in_flight;
  }
  Progress progress() const override {
    const Duration allowance = TcpStats::of(socket()).allowance;
    const std::lock_guard lock(owner_->mutex_);
    return {channel_.delivered_bytes, channel_.progress_at, allowance};
  }
  bool has_buffered_input() const override {
    const std::lock_guard lock(owner_->mutex_);
    return channel_.input.size() > 0;
  }
  bool has_outdated_key() const override { return owner_->carrier_->has_outdated_key(); }
  bool has_input() const override { return has_buffered_input() || is_closed_by_peer(); }
  bool is_closed_by_peer() const override {
    const std::lock_guard lock(owner_->mutex_);
    return channel_.is_closed;
  }
  void release_buffers() override {}
  void interrupt() override {
    const std::lock_guard lock(owner_->mutex_);
    channel_.close();
  }
  const Fd& socket() const override { return owner_->carrier_->socket(); }

 private:
  const std::shared_ptr<Multiplexer> owner_;
  Channel channel_;
};

std::unique_ptr<ByteStream> Multiplexer::open() {
  const std::lock_guard lock(mutex_);
  if (has_ended_ || last_id_ == UINT32_MAX) return nullptr;
  queue(Kind::open, last_id_ + 1, 0);
  return add_stream(last_id_ + 1);
}

// The caller of this function, and of the next two, must hold `mutex_`.
std::unique_ptr<ByteStream> Multiplexer::add_stream(uint32_t id) {
  return std::make_unique<Stream>(shared_from_this(), last_id_ = id);
}

void Multiplexer::queue(Kind kind, uint32_t id, uint32_t value) {
  std::array<uint8_t, segment_header_bytes> header = {static_cast<uint8_t>(kind)};
  store_le(&header[1], id);
  store_le(&header[5], value);
  output_.insert(output_.end(), header.begin(), header.end());
  has_output_.set();
}

void Multiplexer::schedule(Channel& channel) {
  if (channel.output.size() == 0 || channel.in_flight == stream_window_bytes ||
      std::exchange(channel.has_turn, true))
    return;
  turns_.push_back(channel.id);
  has_output_.set();
}

Bytes Multiplexer::take_output() {
  const std::lock_guard lock(mutex_);
  for (; !turns_.empty() && output_.size() < ByteStream::flush_threshold_bytes;
       turns_.pop_front()) {
    const auto found = channels_.find(turns_.front());
    if (found == channels_.end()) continue;
    Channel& channel = *found->second;
    const ByteView data =
        channel.output.front(std::min(max_segment_bytes, stream_window_bytes - channel.in_flight));
    queue(Kind::data, channel.id, data.size());
    output_.insert(output_.end(), data.begin(), data.end());
    channel.in_flight += data.size();
    channel.output.pop(data.size());
    if (channel.output.size() == 0) channel.changed.set();
    channel.has_turn = false;
    schedule(channel);
  }
  return std::exchange(output_, {});
}

// Delivers the complete segments at the start of `input`, and returns their length. A segment for a
// stream that has been closed on this side is dropped.
Result<size_t> Multiplexer::dispatch(ByteView input,
                                     std::vector<std::unique_ptr<ByteStream>>& opened) {
  const auto malformed = [] { return fail(ErrorKind::unavailable, "a malformed segment arrived"); };
  const std::lock_guard lock(mutex_);
  size_t used = 0;
  while (input.size() >= used + segment_header_bytes) {
    const auto kind = static_cast<Kind>(input[used]);
    const auto id = load_le<uint32_t>(&input[used + 1]),
               value = load_le<uint32_t>(&input[used + 5]);
    const size_t length = kind == Kind::data ? value : 0;
    if (length > max_segment_bytes || (kind == Kind::open && id <= last_id_)) return malformed();
    if (input.size() < used + segment_header_bytes + length) break;
    const ByteView data = input.subspan(used + segment_header_bytes, length);
    used += segment_header_bytes + length;
    if (kind == Kind::open) opened.push_back(add_stream(id));
    const auto found = channels_.find(id);
    if (found == channels_.end()) continue;
    Channel& channel = *found->second;
    if (kind == Kind::data) {
      if (channel.input.size() + length > stream_window_bytes) return malformed();
      channel.input.push(data);
      channel.note_progress(length);
    } else if (kind == Kind::credit) {
      if (value > channel.in_flight) return malformed();
      channel.in_flight -= value;
      channel.note_progress(value);
      schedule(channel);
    } else if (kind == Kind::close) {
      channel.close();
    }
  }
  return used;
}

Result<> Multiplexer::exchange(Duration idle_timeout, const OnStream& on_stream) {
  Bytes input(2 * (segment_header_bytes + max_segment_bytes));
  for (size_t filled = 0; !io::is_cancelled();) {
    const Bytes output = TRY(carrier_->try_flush()) ? take_output() : Bytes();
    TRY(carrier_->stage(output));
    const size_t count = TRY(carrier_->try_read(ByteSpan(input).subspan(filled)));
    std::vector<std::unique_ptr<ByteStream>> opened;
    const size_t used = TRY(dispatch(ByteView(input).first(filled + count), opened));
    if (used > 0) std::copy(input.begin() + used, input.begin() + filled + count, input.begin());
    filled += count - used;
    for (std::unique_ptr<ByteStream>& stream : opened) {
      if (on_stream) on_stream(std::move(stream));
    }
    if (count > 0 || !output.empty()) {
      io::yield();
      continue;
    }
    io::WaitSet set;
    carrier_->watch(set.add(has_output_));
    {
      const std::lock_guard lock(mutex_);
      has_ended_ = channels_.empty() && Clock::now() >= last_closed_at_ + idle_timeout;
      if (has_ended_) return {};
      if (channels_.empty()) set.add(last_closed_at_ + idle_timeout);
    }
    if (!set.wait()) break;
  }
  return io::cancelled_error();
}

// To its streams, every failure of the connection means that it was closed.
void Multiplexer::run(Duration idle_timeout, const OnStream& on_stream) {
  limit_unsent_bytes(carrier_->socket().get());
  best_effort(catch_exceptions([&] { return exchange(idle_timeout, on_stream); }));
  carrier_->interrupt();
  const std::lock_guard lock(mutex_);
  has_ended_ = true;
  for (const auto& [id, channel] : channels_) channel->close();
}

}  // namespace mendcast
