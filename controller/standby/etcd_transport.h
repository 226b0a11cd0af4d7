// HTTP requests to etcd's JSON gateway, through libcurl.
#pragma once

#include <stop_token>

#include "common/base/limits.h"
#include "controller/standby/etcd_credentials.h"

namespace mendcast::etcd {

/// Keeps its connections open between requests, so new certificates need a new Transport. Not
/// thread-safe.
class Transport {
 public:
  struct Reply {
    long status = 0;
    std::string body;
  };

  explicit Transport(const Credentials& credentials);

  /// Sends a POST request, with `token` as its authorization unless that is empty. Fails if nothing
  /// is sent or received for `timeout`, however long the whole request takes.
  Result<Reply> post(const std::string& url, const std::string& body, const std::string& token,
                     Duration timeout, const std::stop_token& stop);

 private:
  Result<int> await_completion(Duration timeout, const std::stop_token& stop);

  std::unique_ptr<void, void (*)(void*)> multi_;
  std::unique_ptr<void, void (*)(void*)> easy_;
};

/// Returns the error for a member that did not answer, or could not serve the request.
Error unreachable(std::string_view url, std::string_view problem);

}  // namespace mendcast::etcd
