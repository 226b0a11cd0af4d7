// The context of one S3 request, which is passed to its operation.
#pragma once

#include "client/cluster/directory.h"
#include "gateway/auth/authentication.h"
#include "gateway/auth/chunks.h"
#include "gateway/protocol/form.h"
#include "gateway/protocol/responder.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

/// Gives an operation access to the request, the caller and the cluster, and sends its response.
class Call {
 public:
  Call(Responder& responder, Request parsed_request, Caller request_caller,
       const Credentials& gateway_credentials, client::Link& cluster_link)
      : request(std::move(parsed_request)),
        caller(std::move(request_caller)),
        credentials(gateway_credentials),
        link(cluster_link),
        responder_(responder) {}
  /// Makes the call that a POST form stands for, whose body is the form's file.
  Call(const Call& post, Request form_request, Caller form_signer, BodySource file);
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call();

  /// Reads the request's body, as a BodySource does.
  Result<ByteView> read_body() const;

  /// Passes the request's body to `sink` as it arrives.
  Result<> receive(const ByteSink& sink) const;
  /// See Responder::start_padding.
  void start_padding() const { responder_.start_padding(); }

  /// Returns a token that is stopped once the client has gone. Pass it to every change of an
  /// object, so that an abandoned request cannot overwrite a later one.
  std::stop_token cancellation() const { return responder_.exchange.cancellation(); }

  /// Adds a header to the response, even if that turns out to be an error response.
  void add_header(const std::string& name, const std::string& value) const {
    responder_.headers[name] = value;
  }
  Result<> answer(int status, const http::Headers& headers = {}) const;
  Result<> answer(const XmlDocument& document, http::Headers headers = {}, int status = 200) const;

  /// Streams a body of `length` bytes, calling `next` for each piece. If `next` fails, the
  /// connection is closed, so that the client can tell that the response is incomplete.
  Result<> answer(int status, const http::Headers& headers, uint64_t length,
                  const std::function<Result<ByteView>()>& next) const;

  /// Charges about `bytes` of buffers to the gateway's memory budget until the Call is destroyed.
  /// More than limits::small_put_bytes counts as a large transfer, which fails with SlowDown if
  /// the gateway is short of memory or connections.
  Result<> reserve_memory(size_t bytes) const;
  static bool is_below_soft_memory_limit();

  const Request request;
  const Caller caller;
  const Credentials& credentials;
  client::Link& link;
  const client::Directory directory{link};

 private:
  Responder& responder_;
  const BodySource form_file_;
  mutable size_t memory_bytes_ = 0;
  mutable size_t transfers_ = 0;
};

}  // namespace mendcast::s3
