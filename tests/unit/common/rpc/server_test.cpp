// Tests of the RPC server's authentication and framing, over real loopback sockets.
#include "common/rpc/server.h"

#include <poll.h>
#include <sys/socket.h>

#include "common/rpc/connect.h"
#include "common/rpc/pool.h"
#include "proto/controller.pb.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

const Address loopback{boost::asio::ip::address_v4::loopback(), 0};
const ClusterKey key{Keys{std::string(32, 'k')}};

// Runs a server that echoes every message, and counts them in `served`.
class RpcServer : public testing::Test {
 protected:
  Result<pb::Notes> call(const ClusterKey& with) const {
    return TRY(Connection::open(to_string(address), with))->call<pb::Notes>(pb::Notes());
  }

  Fd listener = must(listen_on(loopback));
  const Address address = local_address(listener);
  std::atomic<int> served = 0;
  std::atomic<int> closed = 0;
  const Server server{std::move(listener), key,
                      [this](const std::unique_ptr<Connection>& connection, std::stop_token) {
                        Bytes bulk;
                        for (pb::Notes notes; connection->receive(notes, 1min, &bulk) &&
                                              ++served > 0 &&
                                              connection->queue(notes, bulk, 1min);) {
                        }
                        ++closed;
                      }};
};

TEST_F(RpcServer, OnlyTheClusterKeyOpensAConnection) {
  EXPECT_EQ(call(ClusterKey(Keys{std::string(32, 'x')})).error().kind, ErrorKind::denied);
  const Fd unauthenticated_peer = must(connect_to(address));
  const std::string noise = seeded_bytes(5000, 1);
  send(unauthenticated_peer.get(), noise.data(), noise.size(), MSG_NOSIGNAL);
  eventually("the server has hung up",
             [&] { return is_ready(unauthenticated_peer.get(), POLLRDHUP); });
  EXPECT_EQ(served, 0);
  EXPECT_TRUE(call(key));
}

TEST_F(RpcServer, IdleUnauthenticatedPeersDoNotLockOthersOut) {
  std::vector<Fd> idle_peers;
  while (idle_peers.size() < 2 * limits::max_unauthenticated_connections)
    idle_peers.push_back(must(connect_to(address)));
  EXPECT_TRUE(succeeds(call(key)));
  EXPECT_TRUE(is_ready(idle_peers[0].get(), POLLRDHUP));
}

TEST_F(RpcServer, ExceptionInAHandlerClosesOnlyItsConnection) {
  Fd other_listener = must(listen_on(loopback));
  const std::string other_address = to_string(local_address(other_listener));
  const Server throwing(std::move(other_listener), key,
                        [](const std::unique_ptr<Connection>& connection, std::stop_token) {
                          pb::Notes notes;
                          must(connection->receive(notes));
                          if (notes.lines().empty()) throw std::out_of_range("a bug");
                          must(connection->send(notes));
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
  TlsStream stream(must(connect_to(address)), key, TlsStream::Side::client, 4);
  must(stream.handshake());
  for (int i = 0; i < 12; ++i) {
    must(stream.stage(frame));
    must(stream.flush(10s));
  }
  // A long piece is encrypted at once, into two records. Every second one also has a KeyUpdate
  // message.
  notes.set_lines(0, std::string(20 * KiB, 'x'));
  frame = FrameHeader(0, notes.ByteSizeLong(), 0).encode();
  for (const char byte : notes.SerializeAsString()) frame.push_back(byte);
  std::map<size_t, int> sealed_sizes;
  for (int i = 0; i < 4; ++i) {
    must(stream.stage(frame));
    ++sealed_sizes[stream.unsent_bytes()];
    must(stream.flush(10s));
  }
  EXPECT_EQ(sealed_sizes.rbegin()->second, 2);
  eventually("the server has received every frame", [&] { return served == 16; });
}

TEST_F(RpcServer, OversizedFrameOrNewerProtocolClosesTheConnection) {
  for (const Bytes& header :
       {Bytes{1, 0, 0xff, 0xff, 0xff, 0x7f, 0, 0, 0, 0}, Bytes{2, 0, 0, 0, 0, 0, 0, 0, 0, 0}}) {
    const auto connection = must(Connection::open(to_string(address), key));
    must(connection->stream().stage(header));
    pb::Notes notes;
    EXPECT_TRUE(fails_with(connection->receive(notes), ErrorKind::unavailable, {"closed"}));
  }
  EXPECT_EQ(served, 0);
}

// The pool has one connection of its own to each peer, and further ones are streams of a second.
class SharedConnection : public RpcServer {
 protected:
  std::unique_ptr<Connection> take() { return must(pool.take(to_string(address))); }
  static int port_of(const Connection& connection) {
    return local_address(connection.socket()).port;
  }

  io::EventLoops loops{1};
  Pool pool{key, {.connections_per_peer = 1, .loops = &loops}};
  const std::unique_ptr<Connection> own = take();
};

TEST_F(SharedConnection, CarriesManyStreamsWhoseDataStaysApart) {
  std::vector<std::unique_ptr<Connection>> streams;
  std::set<int> ports;
  for (int i = 0; i < 20; ++i) {
    ports.insert(port_of(*streams.emplace_back(take())));
    must(streams.back()->stage(pb::Notes(), bytes_of(seeded_bytes(i * 30000, i))));
  }
  EXPECT_EQ(ports.size(), 1);
  EXPECT_FALSE(ports.contains(port_of(*own)));
  for (int i = 19; i >= 0; --i) {
    pb::Notes notes;
    Bytes bulk;
    must(streams[i]->receive(notes, 30s, &bulk));
    EXPECT_TRUE(text_of(bulk) == seeded_bytes(i * 30000, i)) << i;
  }
  streams.clear();
  eventually("the handlers have ended", [&] { return closed == 20; });
}

TEST_F(SharedConnection, StreamThatIsNotReadDelaysNoOther) {
  const std::unique_ptr<Connection> stuck = take();
  must(stuck->queue(pb::Notes(), Bytes(3 * MiB), 30s));
  eventually("the echo is on its way", [&] { return stuck->stream().has_input(); });
  EXPECT_TRUE(succeeds(take()->call<pb::Notes>(pb::Notes())));
}

TEST_F(SharedConnection, FailsAllItsStreamsAndIsThenReplaced) {
  const std::unique_ptr<Connection> first = take(), second = take();
  shutdown(first->socket().get(), SHUT_RDWR);
  EXPECT_TRUE(fails_with(second->call<pb::Notes>(pb::Notes()), ErrorKind::unavailable, {"closed"}));
  EXPECT_TRUE(succeeds(take()->call<pb::Notes>(pb::Notes())));
}

TEST_F(SharedConnection, CancelledCallBreaksOnlyItsStream) {
  const std::unique_ptr<Connection> waiting = take(), other = take();
  {
    const io::Cancellation scope({}, Clock::now() + 10ms);
    pb::Notes notes;
    EXPECT_TRUE(fails_with(waiting->receive(notes), ErrorKind::unavailable, {"timed out"}));
  }
  EXPECT_TRUE(waiting->broken());
  EXPECT_TRUE(succeeds(other->call<pb::Notes>(pb::Notes())));
}

}  // namespace
}  // namespace mendcast
