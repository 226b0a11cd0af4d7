// A real gateway in front of a test's cluster, and S3 clients that can reach nothing else.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast {

class Gateway {
 public:
  enum class Scheme { http, https };

  explicit Gateway(Cluster& cluster, Scheme scheme = Scheme::http);

  /// With SIGKILL.
  void restart();
  const std::string& url() const { return url_; }
  const Process& process() const { return job_->process(); }
  /// The command, with nothing in its environment but what points it at this gateway. For rclone
  /// that is the remote "store".
  Words client(const Words& command) const;
  /// The command for curl to sign a request for `path`. Its body is not signed.
  Words request(const std::string& path, const Words& flags = {}) const;

 private:
  Scratch files_;
  std::string url_;
  Words command_;
  std::optional<Job> job_;
};

}  // namespace mendcast
