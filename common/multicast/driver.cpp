#include "common/multicast/driver.h"

#include "common/base/crypto.h"
#include "common/base/error.h"

namespace mendcast::multicast {
namespace {

constexpr uint32_t last_safe_counter = UINT32_MAX - (1 << 20);

}  // namespace

Channel Channel::make() { return {static_cast<uint32_t>(random_u64()), random_bytes(key_bytes)}; }

Sender& Driver::add_sender(const Channel& channel, StreamShape shape, int receivers, Address to) {
  Outbound stream{Sender(shape, receivers), Cipher(channel.key), to};
  return outbound_.emplace(channel.id, std::move(stream)).first->second.sender;
}

Receiver& Driver::add_receiver(const Channel& channel, Receiver receiver, int number,
                               Address sender) {
  Inbound stream{std::move(receiver), Cipher(channel.key), sender,
                 static_cast<uint8_t>(number + 1)};
  return inbound_.emplace(channel.id, std::move(stream)).first->second.receiver;
}

bool Driver::receive() {
  const auto take = [this](ByteSpan datagram) { deliver(datagram); };
  const bool received = group_ != nullptr && group_->receive(take);
  return own_.receive(take) || received;
}

void Driver::deliver(ByteSpan datagram) {
  const std::optional<Header> header = peek_header(datagram);
  const bool is_report = header && header->kind == Kind::report;
  if (!header ||
      !(is_report ? outbound_.contains(header->channel) : inbound_.contains(header->channel))) {
    ++drops_.foreign;
    return;
  }
  Cipher& cipher =
      is_report ? outbound_.at(header->channel).cipher : inbound_.at(header->channel).cipher;
  const std::optional<ByteView> payload = cipher.open(datagram);
  if (!payload) {
    ++drops_.forged;
    return;
  }
  bool fresh = false;
  if (!is_report) {
    fresh = inbound_.at(header->channel).receiver.on_datagram(*header, *payload);
    received_data_ = true;
  } else if (const std::optional<Report> report = Report::decode(*payload)) {
    Sender& sender = outbound_.at(header->channel).sender;
    fresh = sender.on_report(header->party - 1, header->counter, *report, Clock::now());
  }
  if (!fresh) ++drops_.replayed;
}

Result<Time> Driver::transmit() {
  if (highest_counter_ > last_safe_counter) {
    return fail(ErrorKind::unavailable, "a stream has used up its nonces");
  }
  for (auto& [id, stream] : inbound_) {
    if (const std::optional<Report> report = stream.receiver.take_report()) {
      const Header header{
          .kind = Kind::report, .party = stream.party, .channel = id, .counter = ++stream.reports};
      queue(stream.cipher, header, report->encode(), stream.sender);
    }
  }
  Time next = Time::max();
  for (auto& entry : outbound_) {
    Outbound& stream = entry.second;
    next =
        std::min(next, stream.sender.transmit(Clock::now(), [&](Header header, ByteView payload) {
          header.channel = entry.first;
          queue(stream.cipher, header, payload, stream.to);
        }));
  }
  flush();
  return next;
}

void Driver::queue(Cipher& cipher, const Header& header, ByteView payload, Address to) {
  const size_t size = payload.size() + overhead_bytes;
  if (to != queued_to_ || size != queued_size_ || queued_.size() + size > UdpSocket::max_bytes ||
      queued_.size() / size == UdpSocket::max_datagrams) {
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
