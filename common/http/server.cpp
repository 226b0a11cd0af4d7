#include "common/http/server.h"

#include <boost/beast/http/buffer_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/write.hpp>
#include <fmt/chrono.h>

#include <sstream>

#include "common/base/error.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::http {
namespace {

namespace beast = boost::beast::http;

constexpr size_t input_bytes = 128 * KiB;

// What has been received and not parsed. It may reach into the next request.
struct Input {
  Bytes buffer = Bytes(input_bytes);
  ByteView rest;
};

class BeastExchange : public Exchange {
 public:
  BeastExchange(Transport& transport, Input& input, std::atomic<bool>& proven)
      : transport_(transport), input_(input), proven_(proven) {
    parser_.header_limit(limits::http_header_bytes);
    parser_.body_limit(UINT64_MAX);
  }

  Result<> read_header() {
    const Time deadline = Clock::now() + limits::http_header_time;
    while (!parser_.is_header_done()) TRY(parse(deadline));
    const auto& header = parser_.get();
    const std::string target(header.target());
    const size_t mark = std::min(target.find('?'), target.size());
    request_ = {std::string(header.method_string()), target.substr(0, mark),
                target.substr(std::min(mark + 1, target.size()))};
    for (const auto& field : header) {
      const auto [entry, is_new] =
          request_.headers.try_emplace(lower_case(std::string(field.name_string())));
      entry->second += (is_new ? "" : ",") + std::string(field.value());
    }
    awaits_continue_ = boost::beast::iequals(header[beast::field::expect], "100-continue");
    return {};
  }

  const Request& request() const override { return request_; }
  void vouch() override { proven_ = true; }

  Result<size_t> read(ByteSpan into) override {
    if (std::exchange(awaits_continue_, false))
      TRY(transport_.write(bytes_of("HTTP/1.1 100 Continue\r\n\r\n")));
    beast::buffer_body::value_type& body = parser_.get().body();
    body.data = into.data();
    body.size = into.size();
    while (!into.empty() && body.size == into.size() && !parser_.is_done())
      TRY(parse(Clock::now() + limits::http_stall_time));
    return into.size() - body.size;
  }

  Result<> begin(int status, const Headers& headers, uint64_t length) override {
    keeps_alive_ = parser_.is_done() && parser_.keep_alive() && parser_.get().version() == 11;
    unwritten_ = request_.method == "HEAD" ? 0 : length;
    beast::response_header<> header;
    header.result(status);
    header.set("date", format_date(unix_milliseconds()));
    if (status != 204 && status != 304) header.set("content-length", std::to_string(length));
    if (!keeps_alive_) header.set("connection", "close");
    for (const auto& [name, value] : headers) header.set(name, value);
    return transport_.write(bytes_of((std::ostringstream() << header).str()));
  }

  Result<> write(ByteView bytes) override {
    if (request_.method == "HEAD") return {};
    REQUIRE(bytes.size() <= unwritten_);
    TRY(transport_.write(bytes));
    *unwritten_ -= bytes.size();
    return {};
  }

  bool has_begun() const override { return unwritten_.has_value(); }
  bool leaves_connection_usable() const { return keeps_alive_ && unwritten_ == 0U; }

 private:
  // One step: parses what there is, or else receives more.
  Result<> parse(Time deadline) {
    boost::beast::error_code error = beast::error::need_more;
    if (!input_.rest.empty())
      input_.rest = input_.rest.subspan(
          parser_.put(boost::asio::const_buffer(input_.rest.data(), input_.rest.size()), error));
    if (!error || error == beast::error::need_buffer) return {};
    if (error != beast::error::need_more || input_.rest.size() == input_bytes)
      return fail(ErrorKind::invalid, "the request is malformed or too large: {}", error.message());
    const size_t kept = input_.rest.size();
    if (kept > 0) std::memmove(input_.buffer.data(), input_.rest.data(), kept);
    input_.rest = ByteView(input_.buffer).first(kept);
    const size_t received = TRY(transport_.read(ByteSpan(input_.buffer).subspan(kept), deadline));
    input_.rest = ByteView(input_.buffer).first(kept + received);
    return {};
  }

  Transport& transport_;
  Input& input_;
  std::atomic<bool>& proven_;
  beast::request_parser<beast::buffer_body> parser_;
  Request request_;
  bool awaits_continue_ = false;
  bool keeps_alive_ = false;
  std::optional<uint64_t> unwritten_;
};

void converse(Transport& transport, std::atomic<bool>& proven, const Server::Handler& handler) {
  Input input;
  for (bool usable = true; usable;) {
    proven = false;
    BeastExchange exchange(transport, input, proven);
    if (const Result<> read = exchange.read_header(); read) {
      handler(exchange);
    } else if (read.error().kind == ErrorKind::invalid) {
      best_effort(
          exchange.respond(400, {{"content-type", "text/plain"}}, read.error().message + "\n"));
    } else {
      return;
    }
    usable = exchange.leaves_connection_usable();
  }
  transport.linger();
}

}  // namespace

Result<> Exchange::respond(int status, const Headers& headers, std::string_view body) {
  TRY(begin(status, headers, body.size()));
  return write(bytes_of(body));
}

Server::Server(Fd listener, size_t most_connections, Handler handler, Certificate certificate)
    : acceptor_(std::move(listener), most_connections, most_connections / 2,
                [handle = std::move(handler), tls = std::move(certificate)](
                    Fd socket, std::atomic<bool>& proven, std::stop_token stop) {
                  Transport transport(std::move(socket), tls);
                  const std::stop_callback guard(stop, [&] { transport.interrupt(); });
                  converse(transport, proven, handle);
                }) {}

std::string format_date(int64_t unix_ms) {
  return fmt::format("{:%a, %d %b %Y %H:%M:%S} GMT", fmt::gmtime(unix_ms / 1000));
}

}  // namespace mendcast::http
