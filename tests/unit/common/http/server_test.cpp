// Tests of the HTTP server's cancellation, padding and shutdown, over real loopback sockets.
#include "common/http/server.h"

#include <sys/socket.h>

#include <future>

#include "common/http/early_response.h"
#include "common/rpc/connect.h"
#include "common/rpc/socket.h"
#include "tests/support/scratch.h"

namespace mendcast::http {
namespace {

constexpr size_t max_connections = 16;

class HttpServer : public testing::Test {
 protected:
  ~HttpServer() override { may_finish = true; }

  void start(Duration drain_timeout = {}, Duration stall_time = 1h) {
    Fd listener = must(listen_on({boost::asio::ip::address_v4::loopback(), 0}));
    address = local_address(listener);
    server.emplace(std::move(listener),
                   Server::Limits{max_connections, 1, drain_timeout, stall_time},
                   std::bind_front(&HttpServer::serve, this));
  }

  // "/slow" and "/padded" wait until `may_finish` is set or they are cancelled. "/block" holds the
  // only thread until then. "/endless" responds until then. "/throw" throws. Any other request
  // succeeds once its body has arrived.
  void serve(Exchange& exchange) {
    const std::string& path = exchange.request().path;
    if (path == "/throw") throw std::length_error("thrown by the test");
    if (path == "/padded") exchange.start_padding({1ms, {{"early", "yes"}}, "<"});
    const std::shared_ptr<void> token(nullptr, [this](void*) { ++ended; });
    ++begun;
    if (path == "/block") eventually("the test lets it finish", [&] { return may_finish.load(); });
    if (path == "/endless") return respond_endlessly(exchange);
    while ((path == "/slow" || path == "/padded") && !may_finish) {
      if (!io::pause_for(exchange.cancellation(), 1ms)) return;
    }
    for (Result<ByteView> bytes = exchange.read_body(); !bytes || !bytes->empty();
         bytes = exchange.read_body()) {
      if (!bytes) return;
    }
    ++committed;
    exchange.respond(201, {}, "<done>");
  }

  void respond_endlessly(Exchange& exchange) {
    if (exchange.request().query == "signed") exchange.mark_authenticated();
    const std::string chunk(64 * KiB, 'x');
    exchange.respond(200, {}, UINT64_MAX, [&] {
      return bytes_of(may_finish ? std::string_view("<done>") : std::string_view(chunk));
    });
  }

  static void send_text(const Fd& client, const std::string& text) {
    ASSERT_EQ(send(client.get(), text.data(), text.size(), MSG_NOSIGNAL), text.size());
  }

  // Connects, sends `text`, and waits until the handler has been called.
  Fd begin(const std::string& text) {
    const int before = begun;
    Fd client = must(connect_to(address));
    send_text(client, text);
    eventually("the handler has run", [&] { return begun > before; });
    return client;
  }

  // Reads until the text contains `wanted` or, if that is empty, until the connection ends.
  static std::string receive(const Fd& client, const std::string& wanted = "") {
    std::string text;
    eventually("the response has arrived", [&] {
      std::array<char, 256 * KiB> buffer{};
      const ssize_t count = recv(client.get(), buffer.data(), buffer.size(), MSG_DONTWAIT);
      if (count > 0) text.append(buffer.data(), count);
      if (!wanted.empty()) return text.find(wanted) != std::string::npos;
      return count == 0 || (count < 0 && errno != EAGAIN);
    });
    return text;
  }

  std::atomic<bool> may_finish = false;
  std::atomic<int> begun = 0;
  std::atomic<int> committed = 0;
  std::atomic<int> ended = 0;
  Address address;
  std::optional<Server> server;
};

TEST_F(HttpServer, HandlerThatThrowsLosesOnlyItsOwnConnection) {
  start();
  const Fd unlucky = must(connect_to(address));
  send_text(unlucky, "PUT /throw HTTP/1.1\r\n\r\n");
  EXPECT_EQ(receive(unlucky), "");
  EXPECT_THAT(receive(begin("PUT / HTTP/1.1\r\n\r\n"), "<done>"), HasSubstr(" 201 "));
}

TEST_F(HttpServer, RunningHandlerIsCancelledWhenItsClientDisconnectsOrTheServerStops) {
  start();
  begin("DELETE /slow HTTP/1.1\r\n\r\n");
  eventually("the request has ended", [&] { return ended == 1; });
  const Fd client = begin("DELETE /slow HTTP/1.1\r\n\r\n");
  server.reset();
  EXPECT_EQ(ended, 2);
  EXPECT_EQ(committed, 0);
}

TEST_F(HttpServer, ContinueIsSentEvenForAnEmptyBody) {
  start();
  EXPECT_THAT(receive(begin("PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 0\r\n\r\n"),
                      "<done>"),
              testing::StartsWith("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 201 "));
}

TEST_F(HttpServer, LineBreaksBetweenRequestsAreIgnored) {
  start();
  const Fd client = begin("PUT / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx\r\nPUT / HTTP/1.1\r\n\r\n");
  eventually("both requests have succeeded", [&] { return committed == 2; });
}

TEST_F(HttpServer, CompleteUploadIsNotCommittedIfItsClientHasDisconnected) {
  start();
  {
    const Fd client = begin("PUT / HTTP/1.1\r\nContent-Length: 1\r\n\r\n");
    // MSG_MORE holds the last byte back, so that it arrives in one segment with the FIN.
    ASSERT_EQ(send(client.get(), "x", 1, MSG_MORE), 1);
  }
  eventually("the request has ended", [&] { return ended == 1; });
  EXPECT_EQ(committed, 0);
}

TEST_F(HttpServer, WriteIsCancelledIfItsClientDisconnectsBeforeItsTurn) {
  start(1h);
  {
    Fd impatient = begin("GET / HTTP/1.1\r\n\r\n");
    receive(impatient, "<done>");
    const Fd blocker = begin("PUT /block HTTP/1.1\r\n\r\n");
    send_text(impatient, "DELETE / HTTP/1.1\r\n\r\n");
    impatient = Fd();
    may_finish = true;
    receive(blocker, "<done>");
  }
  server.reset();
  EXPECT_EQ(begun, 2);
}

TEST_F(HttpServer, RequestsThatWaitDoNotDelayOthers) {
  start();
  const Fd waiting = begin("GET /slow HTTP/1.1\r\n\r\n"),
           stalled = begin("GET /endless HTTP/1.1\r\n\r\n");
  receive(begin("GET / HTTP/1.1\r\n\r\n"), "<done>");
  EXPECT_EQ(committed, 1);
}

TEST_F(HttpServer, AnonymousClientsWithQueuedRequestsCanBeEvicted) {
  start();
  std::vector<Fd> crowd;
  while (crowd.size() < max_connections) {
    crowd.push_back(begin("PUT / HTTP/1.1\r\n\r\nGET /slow HTTP/1.1\r\n\r\n"));
    receive(crowd.back(), "<done>");
  }
  EXPECT_EQ(receive(crowd[0]), "") << "the oldest anonymous client is evicted";
}

// With so few connections, only one response may be stalled.
TEST_F(HttpServer, StalledResponsesBeyondTheirShareAreClosedAnonymousOnesFirst) {
  start({}, 1ms);
  const Fd proxy = begin("GET /endless?signed HTTP/1.1\r\n\r\n");
  const Fd anonymous = begin("GET /endless HTTP/1.1\r\n\r\n");
  eventually("one response is cancelled", [&] { return ended == 1; });
  may_finish = true;
  receive(proxy, "<done>");
}

TEST_F(HttpServer, ClientThatOnlyStopsSendingStillGetsItsResponse) {
  start();
  const Fd client = begin("PUT /slow HTTP/1.1\r\n\r\n");
  shutdown(client.get(), SHUT_WR);
  EXPECT_EQ(receive(client, "HTTP/1.1 "), "HTTP/1.1 ");
  may_finish = true;
  EXPECT_THAT(receive(client),
              testing::AllOf(testing::StartsWith("201 "), testing::EndsWith("<done>")));
}

TEST_F(HttpServer, LongWorkIsPaddedWithSpaces) {
  start();
  const Fd chunked = begin("PUT /padded HTTP/1.1\r\n\r\n");
  const Fd plain = begin("PUT /padded HTTP/1.0\r\n\r\n");
  const std::string chunked_start = receive(chunked, "\r\n\r\n2\r\n< \r\n1\r\n \r\n");
  const std::string plain_start = receive(plain, "\r\n\r\n<  ");
  EXPECT_THAT(chunked_start,
              testing::AllOf(testing::StartsWith("HTTP/1.1 200 "), HasSubstr("early: yes"),
                             HasSubstr("transfer-encoding: chunked")));
  EXPECT_THAT(plain_start, Not(HasSubstr("chunked")));
  may_finish = true;
  EXPECT_THAT(chunked_start + receive(chunked), testing::EndsWith(" \r\n5\r\ndone>\r\n0\r\n\r\n"));
  EXPECT_THAT(plain_start + receive(plain), testing::EndsWith(" done>"));
}

TEST(HttpPadding, BodyThatIsOnlyThePreambleEndsOnce) {
  EarlyResponse early;
  early.enable_padding({1s, {}, "<"}, true);
  early.pad();
  EXPECT_EQ(early.rest_of_body("<"), "0\r\n\r\n");
}

TEST_F(HttpServer, ShutdownFinishesRequestsAndClosesIdleConnections) {
  start(1h);
  const Fd idle = begin("PUT / HTTP/1.1\r\n\r\n");
  receive(idle, "<done>");
  std::future<void> stopped;
  {
    const Fd busy = begin("PUT / HTTP/1.1\r\nContent-Length: 1\r\n\r\n");
    stopped = std::async(std::launch::async, [&] { server.reset(); });
    EXPECT_EQ(receive(idle), "");
    EXPECT_FALSE(connect_to(address));
    send_text(busy, "x");
    EXPECT_THAT(receive(busy), testing::AllOf(HasSubstr(" 201 "), HasSubstr("connection: close")));
  }
  stopped.get();
}

TEST_F(HttpServer, ShutdownCancelsRequestsThatOutlastItsTimeout) {
  start(10ms);
  const Fd upload = begin("PUT / HTTP/1.1\r\nContent-Length: 1\r\n\r\n");
  const Fd copy = begin("PUT /slow HTTP/1.1\r\n\r\n");
  server.reset();
  EXPECT_EQ(ended, 2);
  EXPECT_EQ(committed, 0);
}

}  // namespace
}  // namespace mendcast::http
