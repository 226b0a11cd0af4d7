#include "common/multicast/driver.h"

#include "tests/support/scratch.h"

namespace mendcast::multicast {
namespace {

TEST(Datagrams, ForgedReplayedAndForeignDatagramsAreDroppedAndCounted) {
  Fd fd = must(open_udp({boost::asio::ip::address_v4::loopback(), 0}));
  const Address address = local_address(fd);
  UdpSocket socket(std::move(fd));
  Drops drops;
  Driver driver(socket, nullptr, drops);
  const Channel channel = Channel::make();
  const Receiver& receiver = driver.add_receiver(channel, Receiver({4, 1440}, 4, 16), 0, address);
  const auto deliver = [&](const Bytes& datagram) {
    socket.send(address, datagram, datagram.size());
    eventually("the datagram arrives", [&] { return driver.receive(Clock::now()); });
  };
  const auto sealed = [](const Channel& with) {
    Bytes datagram;
    Cipher(with.key).seal({.channel = with.id, .counter = 1}, bytes_of("data"), datagram);
    return datagram;
  };

  deliver(sealed(Channel::make()));
  deliver({1, 2, 3});
  deliver(sealed({channel.id, Channel::make().key}));
  for (const size_t at : {size_t{3}, size_t{12}, header_bytes, header_bytes + 5}) {
    Bytes changed = sealed(channel);
    changed[at] ^= 1;
    deliver(changed);
  }
  EXPECT_EQ(receiver.available(), 0);
  deliver(sealed(channel));
  deliver(sealed(channel));
  EXPECT_EQ(receiver.available(), 4);
  EXPECT_EQ(drops.foreign, 2);
  EXPECT_EQ(drops.forged, 5);
  EXPECT_EQ(drops.replayed, 1);
}

}  // namespace
}  // namespace mendcast::multicast
