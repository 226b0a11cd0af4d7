// Tests of the RPC server's authentication and framing, over real loopback sockets.
#include "common/rpc/server.h"

#include <poll.h>
#include <sys/socket.h>

#include "common/io/routine.h"
#include "proto/controller.pb.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

const Address loopback{boost::asio::ip::address_v4::loopback(), 0};
const ClusterKey key{std::string(32, 'k')};

io::Task<Result<>> throw_if(bool should_throw) {
  if (should_throw) throw std::out_of_range("a bug");
  co_return Result<>();
}

// Runs a server that echoes every message, and counts them in `served`.
class RpcServer : public testing::Test {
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

TEST_F(RpcServer, OnlyTheClusterKeyOpensAConnection) {
  EXPECT_EQ(call({std::string(32, 'x')}).error().kind, ErrorKind::denied);
  const Fd unauthenticated_peer = must(connect_to(address, {}));
  const std::string noise = seeded_bytes(5000, 1);
  send(unauthenticated_peer.get(), noise.data(), noise.size(), MSG_NOSIGNAL);
  EXPECT_TRUE(wait_until_ready(unauthenticated_peer.get(), POLLRDHUP, 30s));
  EXPECT_EQ(served, 0);
  EXPECT_TRUE(call(key));
}

TEST_F(RpcServer, IdleUnauthenticatedPeersDoNotLockOthersOut) {
  std::vector<Fd> idle_peers;
  while (idle_peers.size() < 2 * limits::max_unauthenticated_connections)
    idle_peers.push_back(must(connect_to(address, {})));
  EXPECT_TRUE(succeeds(call(key)));
  EXPECT_TRUE(wait_until_ready(idle_peers[0].get(), POLLRDHUP, {}));
}

// The exception is thrown in a coroutine, as it would be in a node's repair job.
TEST_F(RpcServer, ExceptionInAHandlerClosesOnlyItsConnection) {
  Fd other_listener = must(listen_on(loopback));
  const std::string other_address = to_string(local_address(other_listener));
  const Server throwing(std::move(other_listener), key,
                        [](Connection& connection, std::stop_token) {
                          pb::Notes notes;
                          must(connection.receive(notes));
                          must(io::run_blocking<void>(
                              {}, [&](io::Waiter&) { return throw_if(notes.lines().empty()); }));
                          must(connection.send(notes));
                        });
  pb::Notes notes;
  EXPECT_TRUE(fails_with(must(Connection::open(other_address, key))->call<pb::Notes>(notes),
                         ErrorKind::unavailable, {"closed"}));
  notes.add_lines("harmless");
  EXPECT_TRUE(succeeds(must(Connection::open(other_address, key))->call<pb::Notes>(notes)));
}

TEST_F(RpcServer, StreamKeepsWorkingAcrossKeyUpdates) {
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
  // Three of the frames are larger, because a TLS KeyUpdate message precedes them.
  EXPECT_EQ(sealed_sizes.rbegin()->second, 3);
  eventually("the server has received every frame", [&] { return served == 12; });
}

TEST_F(RpcServer, OversizedFrameOrNewerProtocolClosesTheConnection) {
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
