#include "gateway/protocol/responder.h"

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

Responder::Responder(http::Exchange& its_exchange, Metrics& metrics)
    : exchange(its_exchange), metrics_(metrics), id_(to_hex(random_bytes(8))) {
  headers["x-amz-request-id"] = id_;
}

// The query is left out, as it may have a signature.
std::string Responder::subject() const {
  return fmt::format("request {}, {}{}{}: {} {}", id_, operation, access_key.empty() ? "" : " by ",
                     access_key, exchange.request().method, exchange.request().path);
}

http::Headers Responder::begin_answer(int status, http::Headers own) {
  metrics_.count_answer(operation, status, Clock::now() - began_);
  if (status < 400) log::debug("{}: {}", subject(), status);
  own.merge(headers);
  return own;
}

void Responder::respond(int status, http::Headers own, std::string body) {
  exchange.respond(status, begin_answer(status, std::move(own)), std::move(body));
}

void Responder::respond(int status, http::Headers own, uint64_t length,
                        http::Exchange::Producer body) {
  exchange.respond(status, begin_answer(status, std::move(own)), length, std::move(body));
}

void Responder::conclude(const Result<>& outcome) {
  if (outcome) return;
  const auto [code, status] = response_for(outcome.error().code);
  metrics_.count_error(operation, code);
  const bool is_our_trouble = status == 500 || status == 503;
  const bool is_routine = status == 404 && exchange.request().method == "HEAD";
  log::write(is_our_trouble ? log::Level::warn
             : is_routine   ? log::Level::debug
                            : log::Level::info,
             fmt::format("{}: {}: {}", subject(), code, outcome.error().message));
  if (exchange.has_answer()) return;
  XmlDocument result("Error");
  result.add("Code", code)
      .add("Message", escape(outcome.error().message))
      .add("Resource", escape(exchange.request().path))
      .add("RequestId", id_);
  respond(status, {{"content-type", "application/xml"}}, result.text());
}

}  // namespace mendcast::s3
