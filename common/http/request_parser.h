// Parses one HTTP request from bytes that arrive in arbitrary pieces. It does no I/O.
#pragma once

#include <boost/beast/http/buffer_body.hpp>
#include <boost/beast/http/parser.hpp>

#include "common/http/exchange.h"

namespace mendcast::http {

/// Wraps Beast's parser, whose own size limits depend on how the input is split. Here the header,
/// each chunk's framing and the trailer may each have at most limits::http_header_bytes.
class RequestParser {
 public:
  RequestParser();

  /// Parses a prefix of `input`, and returns its length. The next call's input must begin with the
  /// remaining bytes. Fails with ErrorKind::invalid if the request is malformed or too large.
  Result<size_t> parse(ByteView input);
  /// Returns false if the request has ended, or if its body needs a new buffer.
  bool needs_input() const { return !is_done() && (!has_header() || unfilled_bytes() > 0); }
  bool has_header() const { return parser_.is_header_done(); }
  bool is_done() const { return parser_.is_done(); }

  /// These functions require a complete header. Call `request` before parsing the body.
  Request request() const;
  bool is_http_1_1() const { return parser_.get().version() == 11; }
  bool keeps_alive() const { return is_http_1_1() && parser_.keep_alive(); }
  bool expects_continue() const;

  /// Makes `parse` write the next bytes of the body into `buffer`.
  void set_body_buffer(ByteSpan buffer);
  /// Returns the number of bytes at the end of the body buffer that have not been written yet.
  size_t unfilled_bytes() const { return parser_.get().body().size; }

 private:
  Result<> check_transfer_coding() const;

  boost::beast::http::request_parser<boost::beast::http::buffer_body> parser_;
  size_t framing_bytes_ = 0;  // Bytes parsed since the request, the header or some content ended.
};

}  // namespace mendcast::http
