// A real gateway in front of a test's cluster, and S3 clients that can reach nothing else.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast {

class Gateway {
 public:
  enum class Scheme { http, https };

  explicit Gateway(Cluster& cluster, Scheme scheme = Scheme::http, const Words& flags = {},
                   int port = 7490);

  /// With SIGKILL.
  void restart();
  /// Has it take `lines` beside the usual key, or try to, on SIGHUP. Gives the line that it logs.
  std::string reload(const std::string& lines) const;
  std::string log() const { return job_->errors_so_far(); }
  const std::string& url() const { return url_; }
  const Process& process() const { return job_->process(); }
  /// The command, with nothing in its environment but what points it at this gateway. For rclone
  /// that is the remote "store".
  Words client(const Words& command) const;
  /// The command for curl to sign a request for `path`. Its body is not signed.
  Words request(const std::string& path, const Words& flags = {}) const;
  /// Sends that, and gives the answer of one that must succeed.
  std::string call(const std::string& path, const Words& flags = {}) const;
  /// Runs a file of tests/s3, or only the `tests` in it, with `environment` added.
  void expect_passes(const std::string& file, const Words& tests = {},
                     const Words& environment = {}) const;

 private:
  Scratch files_;
  std::string url_;
  Words command_;
  std::optional<Job> job_;
};

}  // namespace mendcast
