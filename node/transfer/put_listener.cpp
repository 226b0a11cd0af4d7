#include "node/transfer/put_listener.h"

#include <algorithm>

#include "common/multicast/drive.h"

namespace mendcast::node {

Result<std::unique_ptr<PutListener>> PutListener::open(const pb::Listen& listen, Connection& writer,
                                                       const Matrix& coefficients) {
  const Address group = TRY(resolve(listen.multicast()));
  const Address sender = TRY(resolve(listen.writer()));
  if (!group.is_multicast() || listen.channel().key().size() != multicast::key_bytes ||
      listen.receiver() >= limits::max_slots || listen.window_bytes() > limits::job_window_bytes ||
      listen.datagram_bytes() < multicast::smallest_datagram_bytes ||
      listen.datagram_bytes() > multicast::largest_datagram_bytes)
    return fail(ErrorKind::invalid, "the writer's stream cannot be received");

  // All puts to a group use the same multicast address, so filter by this put's channel id.
  Fd socket = TRY(join_multicast(group, local_address(writer.stream().socket()).ip));
  std::array<uint8_t, 4> channel_id{};
  store_le(channel_id.data(), listen.channel().id());
  TRY(filter_udp(socket.get(), multicast::channel_offset, channel_id));

  auto listener = std::make_unique<PutListener>(std::move(socket), writer, coefficients);
  const auto shape =
      multicast::StreamShape::endless(listen.datagram_bytes() - multicast::overhead_bytes);
  const uint32_t window = std::clamp<size_t>(listen.window_bytes() / shape.full_block_bytes(), 1,
                                             multicast::max_open_blocks);
  const uint32_t credit = std::max(listener->socket_.capacity(listen.datagram_bytes()), 2U);
  listener->receiver_ = &listener->driver_.add_receiver(
      {listen.channel().id(), listen.channel().key()}, {shape, window, credit},
      static_cast<int>(listen.receiver()), sender);
  return listener;
}

PutListener::PutListener(Fd socket, Connection& writer, const Matrix& coefficients)
    : writer_(writer),
      rows_(coefficients.rows()),
      columns_(coefficients.columns()),
      map_(coefficients),
      socket_(std::move(socket)) {}

Result<> PutListener::await_frame() {
  const Time deadline = Clock::now() + limits::idle_timeout;
  const auto turn = [&](io::WaitSet& set) -> Result<std::optional<Time>> {
    driver_.receive(Clock::now());
    TRY(driver_.transmit(Clock::now()));
    if (Clock::now() >= deadline)
      return fail(ErrorKind::unavailable, "timed out waiting for the writer during a put");
    writer_.stream().watch(set);
    return writer_.stream().has_input() ? std::nullopt : std::optional(deadline);
  };
  return multicast::drive(driver_, turn);
}

Result<> PutListener::make_rows(const pb::StreamRange& sources, Bytes& rows) {
  if (sources.offset() < used_bytes_ || sources.offset() > receiver_->available() ||
      sources.bytes() > receiver_->available() - sources.offset() ||
      sources.bytes() % columns_ != 0)
    return fail(ErrorKind::invalid, "the writer refers to rows that this node has not received");
  const size_t row_bytes = sources.bytes() / columns_;
  rows.resize(rows_ * row_bytes);
  if (rows.empty()) return {};
  sources_.resize(sources.bytes());
  Inputs inputs;
  for (int column = 0; column < columns_; ++column) {
    const size_t at = column * row_bytes;
    inputs.push_back(
        receiver_->view(sources.offset() + at, ByteSpan(sources_).subspan(at, row_bytes)).data());
  }
  Outputs outputs;
  point_at_rows(outputs, rows.data(), rows_, row_bytes);
  map_.apply(inputs, outputs, row_bytes);
  used_bytes_ = sources.offset() + sources.bytes();
  receiver_->release(used_bytes_);
  return {};
}

}  // namespace mendcast::node
