// What an operation has to work with, and its ways to answer and to go on.
#pragma once

#include "client/directory.h"
#include "client/gateway/chunks.h"
#include "client/gateway/xml.h"

namespace mendcast::s3 {

/// It lives for as long as anything that was given to `receive`, `go_on` or `answer` does.
class Call : public std::enable_shared_from_this<Call> {
 public:
  /// What is left of an operation. It answers, goes on in its turn, or fails.
  using Step = std::function<Result<>(const Call&)>;

  Call(http::Exchange& exchange, Request its_request, SignatureChain its_signature,
       client::Link& its_link)
      : request(std::move(its_request)),
        signature(std::move(its_signature)),
        link(its_link),
        exchange_(exchange) {}
  ~Call();

  /// Gives the body's bytes to `take` as they come, and then goes on, unless that has failed.
  Result<> receive(Output take, Step then) const;
  Result<> go_on(Step step) const;

  Result<> answer(int status, const http::Headers& headers = {}) const;
  Result<> answer(const XmlDocument& document, http::Headers headers = {}) const;
  /// If `next` fails the connection closes, so the client sees that the answer is cut short.
  Result<> answer(int status, const http::Headers& headers, uint64_t length,
                  std::function<Result<ByteView>()> next) const;

  /// Counts buffers of about that size, until the call ends. Beyond limits::gateway_memory_bytes in
  /// all it fails, unless they are small.
  Result<> use_memory(size_t bytes) const;
  static bool is_memory_ample();

  const Request request;
  const SignatureChain signature;
  client::Link& link;
  const client::Directory directory{link};

 private:
  http::Exchange& exchange_;
  mutable size_t memory_bytes_ = 0;
};

/// After each step of an exchange: logs its end, and answers if the step has failed.
void conclude(http::Exchange& exchange, const Result<>& outcome);

}  // namespace mendcast::s3
