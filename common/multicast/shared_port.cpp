#include "common/multicast/shared_port.h"

#include <fcntl.h>

#include "common/base/error.h"
#include "common/multicast/datagram.h"

namespace mendcast::multicast {
namespace {

// Flow control normally keeps an inbox far smaller. Datagrams beyond this count as lost.
constexpr size_t max_inbox_bytes = 8 * MiB;

}  // namespace

Result<std::unique_ptr<SharedPort::User>> SharedPort::add_user() {
  Fd duplicate(fcntl(socket_.get(), F_DUPFD_CLOEXEC, 0));
  if (!duplicate) return os_error("duplicate", "the UDP socket");
  return std::make_unique<User>(*this, std::move(duplicate));
}

SharedPort::User::~User() {
  const std::lock_guard lock(port_.mutex_);
  std::erase_if(port_.subscribers_, [this](const auto& entry) { return entry.second == this; });
}

void SharedPort::User::subscribe(uint32_t channel) {
  const std::lock_guard lock(port_.mutex_);
  port_.subscribers_[channel] = this;
}

// The lock is held throughout, so that a stream's datagrams stay in order.
bool SharedPort::User::receive(const std::function<void(ByteSpan)>& deliver) {
  const std::lock_guard lock(port_.mutex_);
  const bool had_inbox = !inbox_.empty();
  for (; !inbox_.empty(); inbox_.pop_front()) deliver(inbox_.front());
  inbox_bytes_ = 0;
  const auto route = [&](ByteSpan datagram) {
    const std::optional<Header> header = peek_header(datagram);
    const auto found = header ? port_.subscribers_.find(header->channel) : port_.subscribers_.end();
    if (found == port_.subscribers_.end() || found->second == this) return deliver(datagram);
    User& other = *found->second;
    if (other.inbox_bytes_ + datagram.size() > max_inbox_bytes) return;
    if (other.inbox_.empty()) other.has_inbox.set();
    other.inbox_.emplace_back(datagram.begin(), datagram.end());
    other.inbox_bytes_ += datagram.size();
  };
  return socket_.receive(route) || had_inbox;
}

}  // namespace mendcast::multicast
