#include "tests/fuzz/http_server.h"

#include <linux/sockios.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <random>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/http/server.h"
#include "common/io/wait.h"
#include "tests/fuzz/http_responses.h"

namespace mendcast::fuzz {
namespace {

constexpr size_t max_expanded_bytes = 320 * KiB;
constexpr Duration hang_timeout = 60s;

// Each pair surrounds the input, and puts it into a different part of a request.
constexpr auto surroundings = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"", ""},
    {"GET /", " HTTP/1.1\r\n\r\nHEAD /stream HTTP/1.1\r\n\r\n"},
    {"PUT /body", " HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\nab"},
    {"GET /stream HTTP/1.1\r\nName: ", "\r\n\r\n"},
    {"PUT /body/defer HTTP/1.1\r\n", "\r\n\r\n1\r\na\r\n0\r\n\r\n"},
    {"PUT /body/stream HTTP/1.1\r\nContent-Length: 20000\r\n\r\n", ""},
    {"PUT /body HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n", "\r\n0\r\n\r\n"},
    {"PUT /body/pad HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nName: ",
     "\r\n\r\nGET / HTTP/1.1\r\n\r\n"},
});

std::string expand_repeats(std::string_view input) {
  std::string text;
  while (!input.empty() && text.size() < max_expanded_bytes) {
    const size_t star = input.find('*'), end = input.find('}', star);
    const bool is_repeat = input[0] == '{' && end != std::string::npos && end > star + 1;
    const auto count = is_repeat ? parse_number(input.substr(1, star - 1)) : std::nullopt;
    if (!count) {
      text += input[0];
      input.remove_prefix(1);
      continue;
    }
    for (uint64_t i = 0; i < *count && text.size() < max_expanded_bytes; ++i)
      text += input.substr(star + 1, end - star - 1);
    input.remove_prefix(end + 1);
  }
  return text;
}

// The words in a request's path select what the handler does.
bool asks_for(const http::Exchange& exchange, std::string_view word) {
  return exchange.request().path.find(word) != std::string::npos;
}

// Responds with the request's headers, and with `body`.
void echo(http::Exchange& exchange, const std::string& body) {
  http::Headers headers;
  for (const auto& [name, value] : exchange.request().headers) headers["echo-" + name] = value;
  if (exchange.request().method == "HEAD") headers[head_marker] = "yes";
  if (asks_for(exchange, "/pad")) return exchange.respond(200, headers, "<" + body);
  if (asks_for(exchange, "/empty")) return exchange.respond(204, headers);
  if (!asks_for(exchange, "/stream")) return exchange.respond(200, headers, body);

  const bool aborts = asks_for(exchange, "/abort");
  if (aborts) headers[abort_marker] = "yes";
  int left = aborts ? 2 : 3;
  exchange.respond(200, headers, 3 * body.size(),
                   [&] { return left-- > 0 ? bytes_of(body) : ByteView(); });
}

void handle(http::Exchange& exchange) {
  const http::Request& request = exchange.request();
  size_t header_bytes = request.path.size() + request.query.size();
  for (const auto& [name, value] : request.headers) header_bytes += name.size() + value.size();
  REQUIRE(header_bytes <= limits::http_header_bytes);

  if (request.path == "/throw") throw std::length_error("thrown by the fuzz target");
  if (asks_for(exchange, "/silent")) return;
  if (asks_for(exchange, "/key")) exchange.mark_authenticated();
  const bool reads_body = asks_for(exchange, "/body"), stops_early = asks_for(exchange, "/early");
  std::string body = reads_body ? "" : request.path;
  for (bool has_more = reads_body; has_more;) {
    const Result<ByteView> bytes = exchange.read_body();
    if (!bytes) return echo(exchange, "incomplete");
    body += text_of(*bytes);
    has_more = !bytes->empty() && !stops_early;
  }
  if (reads_body && !stops_early && request.headers.contains("content-length"))
    REQUIRE(request.headers.at("content-length") == std::to_string(body.size()));
  const bool pads = asks_for(exchange, "/pad") && request.method != "HEAD";
  if (pads) exchange.start_padding({100us, {}, "<"});
  if (pads || asks_for(exchange, "/defer")) io::pause_for({}, 400us);
  echo(exchange, body);
}

// A server on a Unix socket. That needs no network, and lets a client see when the server has read
// what was sent.
class LocalServer {
 public:
  LocalServer() {
    REQUIRE(log::set_level("error"));
    Fd listener = new_socket();
    // Binding without a name makes the kernel choose an unused one.
    REQUIRE(bind(listener.get(), address(), sizeof(sa_family_t)) == 0);
    REQUIRE(getsockname(listener.get(), address(), &address_bytes_) == 0);
    REQUIRE(listen(listener.get(), SOMAXCONN) == 0);
    server_.emplace(std::move(listener), http::Server::Limits{256, 2}, handle);
  }

  Fd open_connection() {
    Fd client = new_socket();
    REQUIRE(connect(client.get(), address(), address_bytes_) == 0);
    return client;
  }

 private:
  static Fd new_socket() { return Fd(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0)); }
  sockaddr* address() { return reinterpret_cast<sockaddr*>(&address_); }

  sockaddr_un address_{AF_UNIX, {}};
  socklen_t address_bytes_ = sizeof address_;
  std::optional<http::Server> server_;
};

// The client's end of a connection. It collects the server's output whenever it waits.
class Conversation {
 public:
  explicit Conversation(Fd client) : socket_(std::move(client)), events_(epoll_create1(0)) {
    epoll_event event{EPOLLIN | EPOLLOUT | EPOLLET, {}};
    REQUIRE(epoll_ctl(events_.get(), EPOLL_CTL_ADD, socket_.get(), &event) == 0);
  }

  // Returns once the server has read all of `piece`, or has ended the connection.
  void deliver(std::string_view piece) {
    wait_until([&] {
      const ssize_t count = send(socket_.get(), piece.data(), piece.size(), MSG_NOSIGNAL);
      piece.remove_prefix(std::max<ssize_t>(count, 0));
      int unread = 0;
      REQUIRE(ioctl(socket_.get(), SIOCOUTQ, &unread) == 0);
      // The kernel still counts one byte of a consumed buffer while it wakes the sender.
      return piece.empty() && unread <= 1;
    });
  }

  // Stops sending, and returns all that the server has sent by the end of the connection.
  std::string finish() {
    shutdown(socket_.get(), SHUT_WR);
    wait_until([] { return false; });
    return received_;
  }

 private:
  void wait_until(const std::function<bool()>& is_done) {
    for (const Time deadline = Clock::now() + hang_timeout; collect() && !is_done();) {
      REQUIRE(Clock::now() < deadline);
      epoll_event event{};
      epoll_wait(events_.get(), &event, 1, 100);
    }
  }

  // Reads what has arrived. Returns false if the server has ended the connection.
  bool collect() {
    for (std::array<char, 16 * KiB> buffer{};;) {
      const ssize_t count = recv(socket_.get(), buffer.data(), buffer.size(), 0);
      if (count <= 0) return count < 0 && errno == EAGAIN;
      received_.append(buffer.data(), count);
    }
  }

  const Fd socket_;
  const Fd events_;
  std::string received_;
};

}  // namespace

void http_server(const std::string& input) {
  static LocalServer server;
  if (input.empty()) return;
  const auto& [before, after] = surroundings[static_cast<uint8_t>(input[0]) % surroundings.size()];
  const std::string text = fmt::format("{}{}{}", before, expand_repeats(input.substr(1)), after);
  std::minstd_rand random(crc32c(bytes_of(input)));
  {
    Conversation conversation(server.open_connection());
    const size_t max_piece = 1 + 2 * text.size() / (1 + random() % 12);
    for (size_t sent = 0, size = 0; sent < text.size(); sent += size) {
      size = 1 + random() % (random() % 4 == 0 ? 3 : max_piece);
      conversation.deliver(std::string_view(text).substr(sent, size));
    }
    // Some clients disconnect without waiting for their responses.
    if (random() % 8 != 0) check_responses(conversation.finish());
  }
  Conversation next(server.open_connection());
  next.deliver("GET /next HTTP/1.0\r\n\r\n");
  const std::string response = next.finish();
  REQUIRE(response.starts_with("HTTP/1.1 200 ") && response.ends_with("\r\n\r\n/next"));
}

}  // namespace mendcast::fuzz
