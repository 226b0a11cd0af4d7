// Sends the response to one request. It also assigns the request's id, logs the outcome, and
// records it in the metrics.
#pragma once

#include "common/http/exchange.h"
#include "gateway/protocol/metrics.h"

namespace mendcast::s3 {

class Responder {
 public:
  Responder(http::Exchange& http_exchange, Metrics& metrics);

  void respond(int status, http::Headers response_headers, const std::string& body = "");
  void respond(int status, http::Headers response_headers, uint64_t length,
               const http::Exchange::Producer& body);
  /// Announces long work, which must end with an XML response. If it does take long, the client
  /// receives the status 200 and white space first, and any error arrives in the body.
  void start_padding();
  /// If the operation has failed, logs and counts the error, and sends it as an S3 error response
  /// unless a response has already begun.
  void report_if_failed(const Result<>& outcome);

  http::Exchange& exchange;
  /// Headers that are added to the response, whether it is a success or an error.
  http::Headers headers;
  /// The operation's name in the S3 API, once the request has been routed.
  std::string_view operation = "Other";
  std::string access_key;

 private:
  http::Headers begin_response(int status, http::Headers response_headers);
  std::string log_prefix() const;

  Metrics& metrics_;
  const std::string id_;
  const Time began_ = Clock::now();
};

}  // namespace mendcast::s3
