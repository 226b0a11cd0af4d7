#include "common/multicast/driver.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/error.h"

namespace mendcast::multicast {
namespace {

constexpr uint32_t last_safe_counter = UINT32_MAX - (1 << 20);

}  // namespace

Channel Channel::make() { return {static_cast<uint32_t>(random_u64()), random_bytes(key_bytes)}; }

Sender& Driver::add_sender(const Channel& channel, StreamShape shape, int receivers,
                           const Address& to) {
  own_.subscribe(channel.id);
  outbound_.push_back({channel.id, Sender(shape, receivers), Cipher(channel.key), to});
  return outbound_.back().sender;
}

Receiver& Driver::add_receiver(const Channel& channel, Receiver receiver, int number,
                               const Address& sender) {
  own_.subscribe(channel.id);
  inbound_.push_back({channel.id, std::move(receiver), Cipher(channel.key), sender,
                      static_cast<uint8_t>(number + 1)});
  return inbound_.back().receiver;
}

bool Driver::receive(Time now) {
  const auto take = [&](ByteSpan datagram) { deliver(datagram, now); };
  const bool received = group_ != nullptr && group_->receive(take);
  return own_.receive(take) || received;
}

void Driver::deliver(ByteSpan datagram, Time now) {
  const std::optional<Header> header = peek_header(datagram);
  const bool is_report = header && header->kind == Kind::report;
  const uint32_t channel = header ? header->channel : 0;
  const auto outbound = std::ranges::find(outbound_, channel, &Outbound::channel);
  const auto inbound = std::ranges::find(inbound_, channel, &Inbound::channel);
  if (!header || (is_report ? outbound == outbound_.end() : inbound == inbound_.end())) {
    ++drops_.foreign;
    return;
  }
  const std::optional<ByteView> payload =
      (is_report ? outbound->cipher : inbound->cipher).open(datagram);
  if (!payload) {
    ++drops_.forged;
    return;
  }
  bool fresh = false;
  if (!is_report) {
    fresh = inbound->receiver.on_datagram(*header, *payload);
    received_data_ = true;
  } else if (const std::optional<Report> report = Report::decode(*payload)) {
    fresh = outbound->sender.on_report(header->party - 1, header->counter, *report, now);
  }
  if (!fresh) ++drops_.replayed;
}

Result<Time> Driver::transmit(Time now) {
  if (highest_counter_ > last_safe_counter) {
    return fail(ErrorKind::unavailable, "a stream has used up its nonces");
  }
  for (Inbound& stream : inbound_) {
    if (const std::optional<Report> report = stream.receiver.take_report()) {
      const Header header{.kind = Kind::report,
                          .party = stream.party,
                          .channel = stream.channel,
                          .counter = ++stream.reports};
      queue(stream.cipher, header, report->encode(), stream.sender);
    }
  }
  Time next = Time::max();
  for (Outbound& stream : outbound_) {
    next = std::min(next, stream.sender.transmit(now, [&](Header header, ByteView payload) {
      header.channel = stream.channel;
      queue(stream.cipher, header, payload, stream.to);
    }));
  }
  flush();
  return next;
}

void Driver::queue(Cipher& cipher, const Header& header, ByteView payload, const Address& to) {
  const size_t size = payload.size() + overhead_bytes;
  if (to != queued_to_ || size != queued_size_ ||
      queued_.size() + size > DatagramSocket::max_bytes ||
      queued_.size() / size == DatagramSocket::max_datagrams) {
    flush();
  }
  queued_to_ = to;
  queued_size_ = size;
  highest_counter_ = std::max(highest_counter_, header.counter);
  cipher.seal(header, payload, queued_);
}

void Driver::flush() {
  if (!queued_.empty()) wire_bytes_ += own_.send(queued_to_, queued_, queued_size_);
  queued_.clear();
}

}  // namespace mendcast::multicast
