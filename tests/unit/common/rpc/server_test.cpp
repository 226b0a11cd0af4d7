// Strangers on real loopback sockets.
#include "common/rpc/server.h"

#include <poll.h>
#include <sys/socket.h>

#include "proto/controller.pb.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

constexpr Address loopback{0x7f000001, 0};
const ClusterKey key{std::string(32, 'k')};

class Echo : public testing::Test {
 protected:
  Result<pb::Notes> call(const ClusterKey& with) const {
    return TRY(Connection::open(to_string(address), with))->call<pb::Notes>(pb::Notes());
  }

  Fd listener = must(listen_on(loopback));
  const Address address = local_address(listener);
  std::atomic<int> served = 0;
  const Server server{std::move(listener), key, [this](Connection& connection, std::stop_token) {
                        for (pb::Notes notes;
                             connection.receive(notes) && ++served > 0 && connection.send(notes);) {
                        }
                      }};
};

TEST_F(Echo, OnlyTheKeyOpensAConnection) {
  EXPECT_EQ(call({std::string(32, 'x')}).error().kind, ErrorKind::denied);
  const Fd unauthenticated_peer = must(connect_to(address, {}));
  const std::string noise = seeded_bytes(5000, 1);
  send(unauthenticated_peer.get(), noise.data(), noise.size(), MSG_NOSIGNAL);
  EXPECT_TRUE(wait_until_ready(unauthenticated_peer.get(), POLLRDHUP, 30s));
  EXPECT_EQ(served, 0);
  EXPECT_TRUE(call(key));
}

TEST_F(Echo, SilentStrangersLockNobodyOut) {
  std::vector<Fd> crowd;
  while (crowd.size() < 2 * limits::handshakes) crowd.push_back(must(connect_to(address, {})));
  EXPECT_TRUE(succeeds(call(key)));
  EXPECT_TRUE(wait_until_ready(crowd[0].get(), POLLRDHUP, {}));
}

TEST_F(Echo, AStreamChangesItsKeyAndGoesOn) {
  pb::Notes notes;
  notes.add_lines("the same");
  Bytes frame = FrameHeader(0, notes.ByteSizeLong(), 0).encode();
  for (const char byte : notes.SerializeAsString()) frame.push_back(byte);
  TlsStream stream(must(connect_to(address, {})), key, TlsStream::Side::client, 4);
  must(stream.handshake());
  std::map<size_t, int> sealed_sizes;
  for (int i = 0; i < 12; ++i) {
    must(stream.stage(frame));
    ++sealed_sizes[stream.unsent_bytes()];
    must(stream.flush(10s));
  }
  EXPECT_EQ(sealed_sizes.rbegin()->second, 3);  // with a KeyUpdate before them
  eventually("all are understood", [&] { return served == 12; });
}

TEST_F(Echo, AFrameOverTheLimitOrOfANewerProtocolEndsTheConnection) {
  for (const Bytes& header :
       {Bytes{1, 0, 0xff, 0xff, 0xff, 0x7f, 0, 0, 0, 0}, Bytes{2, 0, 0, 0, 0, 0, 0, 0, 0, 0}}) {
    const auto connection = must(Connection::open(to_string(address), key));
    must(connection->stream().write(header, 10s));
    pb::Notes notes;
    EXPECT_TRUE(fails_with(connection->receive(notes), ErrorKind::unavailable, {"closed"}));
  }
  EXPECT_EQ(served, 0);
}

}  // namespace
}  // namespace mendcast
