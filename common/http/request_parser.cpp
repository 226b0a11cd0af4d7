#include "common/http/request_parser.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::http {

RequestParser::RequestParser() {
  parser_.header_limit(UINT32_MAX);
  parser_.body_limit(UINT64_MAX);
}

Result<size_t> RequestParser::parse(ByteView input) {
  size_t total = 0;
  while (needs_input() && total < input.size()) {
    // Beast never sees more than the limit allows, because it throws on a very long field.
    const size_t allowed = limits::http_header_bytes - framing_bytes_;
    // Some clients send an extra line break after a body, which RFC 9112 asks servers to ignore.
    if (allowed > 0 && !parser_.got_some() && (input[total] == '\r' || input[total] == '\n')) {
      ++total;
      ++framing_bytes_;
      continue;
    }
    const size_t offered = std::min(input.size() - total, allowed);
    const bool had_header = has_header();
    const size_t unfilled = unfilled_bytes();
    boost::beast::error_code code = boost::beast::http::error::need_more;
    const size_t used =
        offered == 0 ? 0 : parser_.put(boost::asio::const_buffer(&input[total], offered), code);
    total += used;
    const bool ends_header = has_header() && !had_header;
    framing_bytes_ = ends_header || unfilled_bytes() < unfilled ? 0 : framing_bytes_ + used;

    if (code == boost::beast::http::error::need_more) {
      if (offered < allowed) break;
      return fail(ErrorKind::invalid, "the request has a header or trailer of more than {}",
                  format_bytes(limits::http_header_bytes));
    }
    if (code && code != boost::beast::http::error::need_buffer)
      return fail(ErrorKind::invalid, "the request is malformed: {}", code.message());
    if (ends_header) TRY(check_transfer_coding());
  }
  return total;
}

// Beast ignores a transfer coding that it does not know. It would then treat the body as empty, or
// pass it on without decoding it.
Result<> RequestParser::check_transfer_coding() const {
  const auto [first, last] =
      parser_.get().equal_range(boost::beast::http::field::transfer_encoding);
  if (first == last) return {};
  const std::string coding = lower_case(std::string(first->value()));
  if (std::next(first) == last && (coding == "chunked" || coding == "identity")) return {};
  return fail(ErrorKind::invalid,
              "the request's Transfer-Encoding is not supported; use chunked or a Content-Length");
}

Request RequestParser::request() const {
  const auto& header = parser_.get();
  const std::string target(header.target());
  const size_t query_start = std::min(target.find('?'), target.size());
  Request request{std::string(header.method_string()), target.substr(0, query_start),
                  target.substr(std::min(query_start + 1, target.size()))};
  for (const auto& field : header) {
    const auto [entry, is_new] =
        request.headers.try_emplace(lower_case(std::string(field.name_string())));
    entry->second += (is_new ? "" : ",") + std::string(field.value());
  }
  // Beast accepts a length that is repeated, provided that the values agree.
  if (const auto length = parser_.content_length())
    request.headers["content-length"] = std::to_string(*length);
  return request;
}

bool RequestParser::expects_continue() const {
  return is_http_1_1() &&
         boost::beast::iequals(parser_.get()[boost::beast::http::field::expect], "100-continue");
}

void RequestParser::set_body_buffer(ByteSpan buffer) {
  parser_.get().body().data = buffer.data();
  parser_.get().body().size = buffer.size();
}

}  // namespace mendcast::http
