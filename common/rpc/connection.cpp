#include "common/rpc/connection.h"

#include <google/protobuf/message_lite.h>

#include "common/rpc/connect.h"

namespace mendcast {

OpenResult Connection::open(const std::string& host_port, const ClusterKey& key,
                            Duration connect_timeout) {
  return std::make_unique<Connection>(
      TRY(connect_with_tls(host_port, key, connect_timeout, /*offers_sharing=*/false)));
}

Connection::~Connection() {
  if (is_route_dead_ && TcpStats::of(socket()).is_unanswered) *is_route_dead_ = true;
}

Result<> Connection::send(const Message& message, Duration timeout) {
  TRY(stage(message));
  return track_failure(stream_->flush(timeout));
}

Result<> Connection::queue(const Message& message, ByteView bulk, Duration timeout) {
  TRY(stage(message, bulk));
  if (stream_->unsent_bytes() < ByteStream::flush_threshold_bytes) return {};
  return track_failure(stream_->flush(timeout));
}

Result<> Connection::stage(const Message& message, ByteView bulk) {
  return track_failure(stage_frame(0, message.SerializeAsString(), bulk));
}

Result<> Connection::send_error(const Error& error) {
  TRY(track_failure(stage_frame(static_cast<uint8_t>(error.kind), error.message, {})));
  return track_failure(stream_->flush(limits::call_timeout));
}

Result<> Connection::receive(Message& message, Duration timeout, Bytes* bulk) {
  for (std::optional<StallTimer> timer; !io::is_cancelled();) {
    if (std::optional<Result<>> received = try_receive(message, bulk)) return *std::move(received);
    if (!timer) timer.emplace(*stream_, timeout);
    io::WaitSet set;
    stream_->watch(set);
    TRY(track_failure(timer->check(set)));
    if (!set.wait()) break;
  }
  return give_up(io::cancelled_error());
}

std::optional<Result<>> Connection::try_receive(Message& message, Bytes* bulk) {
  if (!stream_->has_buffered_input()) TRY(track_failure(stream_->try_flush()));
  const std::optional<uint8_t> status = TRY(track_failure(try_read_frame(bulk)));
  if (!status) {
    TRY(track_failure(stream_->try_flush()));
    return std::nullopt;
  }
  const Bytes body = std::exchange(body_, {});
  if (*status != 0) return Error{static_cast<ErrorKind>(*status), std::string(text_of(body))};
  if (message.ParseFromArray(body.data(), static_cast<int>(body.size()))) return Result<>();
  return track_failure<void>(fail(ErrorKind::unavailable, "a malformed message arrived"));
}

Result<> Connection::stage_frame(uint8_t status, std::string_view body, ByteView bulk) {
  if (io::is_cancelled()) return io::cancelled_error();
  if (body.size() > limits::message_bytes || bulk.size() > limits::bulk_bytes) {
    return fail(ErrorKind::invalid, "a frame of {} bytes is too large to send",
                body.size() + bulk.size());
  }
  TRY(stream_->stage(FrameHeader(status, body.size(), bulk.size()).encode()));
  TRY(stream_->stage(bytes_of(body)));
  return stream_->stage(bulk);
}

// Reads as much of the next frame as has arrived. Returns the frame's status once it is complete,
// and std::nullopt until then.
Result<std::optional<uint8_t>> Connection::try_read_frame(Bytes* bulk) {
  if (!TRY(try_fill(head_, 0))) return std::optional<uint8_t>();
  const auto [status, body_bytes, bulk_bytes] = TRY(FrameHeader::decode(head_));
  if (bulk == nullptr && bulk_bytes > 0)
    return fail(ErrorKind::unavailable, "a frame arrived with unexpected shard data");
  body_.resize(body_bytes);
  if (bulk != nullptr) bulk->resize(bulk_bytes);
  if (!TRY(try_fill(body_, head_.size())) ||
      (bulk != nullptr && !TRY(try_fill(*bulk, head_.size() + body_.size()))))
    return std::optional<uint8_t>();
  received_bytes_ = 0;
  return std::optional(status);
}

// Reads into `part`, which starts at byte `offset` of the frame. Returns true once it is full.
Result<bool> Connection::try_fill(ByteSpan part, size_t offset) {
  while (received_bytes_ < offset + part.size()) {
    const size_t count = TRY(stream_->try_read(part.subspan(received_bytes_ - offset)));
    if (count == 0) return false;
    received_bytes_ += count;
  }
  return true;
}

}  // namespace mendcast
