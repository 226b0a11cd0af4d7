// What an operation has to work with, and its ways to answer and to go on.
#pragma once

#include "client/cluster/directory.h"
#include "gateway/auth/authentication.h"
#include "gateway/auth/chunks.h"
#include "gateway/protocol/responder.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

/// It lives for as long as anything that was given to `receive`, `defer` or `answer` does.
class Call : public std::enable_shared_from_this<Call> {
 public:
  /// What is left of an operation. It answers, goes on in its turn, or fails.
  using Step = std::function<Result<>(const Call&)>;

  Call(std::shared_ptr<Responder> responder, Request its_request, Caller its_caller,
       client::Link& its_link)
      : request(std::move(its_request)),
        caller(std::move(its_caller)),
        link(its_link),
        responder_(std::move(responder)) {}
  ~Call();

  /// Gives the body's bytes to `take` as they come, and then goes on, unless that has failed.
  Result<> receive(Output take, Step then) const;
  Result<> defer(Step step) const;

  /// It goes with an error too.
  void add_header(const std::string& name, const std::string& value) const {
    responder_->headers[name] = value;
  }
  Result<> answer(int status, const http::Headers& headers = {}) const;
  Result<> answer(const XmlDocument& document, http::Headers headers = {}) const;
  /// If `next` fails the connection closes, so the client sees that the answer is cut short.
  Result<> answer(int status, const http::Headers& headers, uint64_t length,
                  std::function<Result<ByteView>()> next) const;

  /// Counts buffers of about that size, until the call ends. Unless they are small, they
  /// stand for a large transfer, which is refused when memory or connections run short.
  Result<> use_memory(size_t bytes) const;
  static bool is_memory_ample();

  const Request request;
  const Caller caller;
  client::Link& link;
  const client::Directory directory{link};

 private:
  const std::shared_ptr<Responder> responder_;
  mutable size_t memory_bytes_ = 0;
  mutable size_t transfers_ = 0;
};

}  // namespace mendcast::s3
