// What an operation has to work with, and its ways to answer.
#pragma once

#include "client/directory.h"
#include "client/gateway/signature.h"
#include "client/gateway/xml.h"

namespace mendcast::s3 {

struct Call {
  http::Exchange& exchange;
  const Request request;
  const SignatureChain signature;
  client::Link& link;
  const client::Directory directory{link};

  Result<> answer(int status, const http::Headers& headers = {}) const {
    return exchange.respond(status, headers);
  }
  Result<> answer(const XmlDocument& document, http::Headers headers = {}) const {
    headers["content-type"] = "application/xml";
    return exchange.respond(200, headers, document.text());
  }
};

}  // namespace mendcast::s3
