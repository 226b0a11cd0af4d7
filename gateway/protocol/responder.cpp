#include "gateway/protocol/responder.h"

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

Responder::Responder(http::Exchange& http_exchange, Metrics& metrics)
    : exchange(http_exchange), metrics_(metrics), id_(to_hex(random_bytes(8))) {
  headers["x-amz-request-id"] = id_;
}

// The query string is not logged, because it may contain a signature.
std::string Responder::log_prefix() const {
  return fmt::format("request {}, {}{}{}: {} {}", id_, operation, access_key.empty() ? "" : " by ",
                     access_key, exchange.request().method, exchange.request().path);
}

http::Headers Responder::begin_response(int status, http::Headers response_headers) {
  metrics_.count_response(operation, status, Clock::now() - began_);
  if (status < 400) log::debug("{}: {}", log_prefix(), status);
  response_headers.merge(headers);
  return response_headers;
}

void Responder::respond(int status, http::Headers response_headers, const std::string& body) {
  exchange.respond(status, begin_response(status, std::move(response_headers)), body);
}

void Responder::respond(int status, http::Headers response_headers, uint64_t length,
                        const http::Exchange::Producer& body) {
  exchange.respond(status, begin_response(status, std::move(response_headers)), length, body);
}

void Responder::start_padding() {
  http::Headers early_headers = headers;
  early_headers["content-type"] = "application/xml";
  exchange.start_padding({limits::gateway_padding_interval, early_headers, xml_declaration});
}

void Responder::report_if_failed(const Result<>& outcome) {
  if (outcome) return;
  const auto [code, status] = response_for(outcome.error().code);
  metrics_.count_error(operation, code);
  const bool is_server_error = status == 500 || status == 503;
  const bool is_routine = status == 404 && exchange.request().method == "HEAD";
  log::write(is_server_error ? log::Level::warn
             : is_routine    ? log::Level::debug
                             : log::Level::info,
             fmt::format("{}: {}: {}", log_prefix(), code, outcome.error().message));
  if (exchange.has_responded()) return;
  XmlDocument result("Error");
  result.add("Code", code)
      .add("Message", escape(outcome.error().message))
      .add("Resource", escape(exchange.request().path))
      .add("RequestId", id_);
  respond(status, {{"content-type", "application/xml"}}, result.text());
}

}  // namespace mendcast::s3
