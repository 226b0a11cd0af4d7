// Gives a request its id and its answer, and logs and counts that.
#pragma once

#include "common/http/exchange.h"
#include "gateway/protocol/metrics.h"

namespace mendcast::s3 {

class Responder {
 public:
  Responder(http::Exchange& its_exchange, Metrics& metrics);

  void respond(int status, http::Headers own, std::string body = "");
  void respond(int status, http::Headers own, uint64_t length, http::Exchange::Producer body);
  /// After each step of an operation: if that has failed, answers so, unless it is too late.
  void conclude(const Result<>& outcome);

  http::Exchange& exchange;
  /// For whichever answer is given.
  http::Headers headers;
  /// As the S3 API names it, once that is known.
  std::string_view operation = "Other";
  std::string access_key;

 private:
  http::Headers begin_answer(int status, http::Headers own);
  std::string subject() const;

  Metrics& metrics_;
  const std::string id_;
  const Time began_ = Clock::now();
};

}  // namespace mendcast::s3
