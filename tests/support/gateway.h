// A real S3 gateway in front of a test cluster, and commands for S3 clients that talk only to it.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast {

class Gateway {
 public:
  enum class Scheme { http, https };

  explicit Gateway(Cluster& cluster, Scheme scheme = Scheme::http, const Words& flags = {},
                   int port = 7490);

  /// Kills the gateway with SIGKILL, and starts it again.
  void restart();
  /// Rewrites the credentials file with the default key followed by `lines`, and sends SIGHUP.
  /// Returns what the gateway logs in response.
  std::string reload(const std::string& lines) const;
  /// Replaces the files of the HTTPS certificate and its key. It does not tell the gateway.
  void write_certificate() const;
  std::string certificate_file() const { return files_ / "certificate.pem"; }
  std::string log() const { return job_->errors_so_far(); }
  const std::string& url() const { return url_; }
  const Process& process() const { return job_->process(); }
  /// Returns `command` with an environment that holds only the settings for this gateway. For
  /// rclone, the gateway is the remote "store".
  Words client(const Words& command) const;
  /// Returns a curl command that sends a signed request for `path`. The body is not signed.
  Words request(const std::string& path, const Words& flags = {}) const;
  /// Sends a signed request that must succeed, and returns the response's body.
  std::string call(const std::string& path, const Words& flags = {}) const;
  /// Starts a multipart upload of the object at `path`, and uploads each of `parts` under its
  /// number. Returns the upload's request path.
  std::string begin_upload(const std::string& path,
                           const std::vector<std::pair<int, std::string>>& parts) const;
  /// Returns a curl command that completes an upload with the given parts.
  Words completion(const std::string& upload,
                   const std::vector<std::pair<int, std::string>>& parts) const;
  /// Runs a Python file in tests/s3, and expects it to pass. If `tests` is not empty, only those
  /// tests run. `environment` holds extra NAME=VALUE settings.
  void expect_passes(const std::string& file, const Words& tests = {},
                     const Words& environment = {}) const;

 private:
  Scratch files_;
  std::string url_;
  Words command_;
  std::optional<Job> job_;
};

/// Returns the text of every element `name` in an XML document.
Words texts_of(const std::string& xml, const std::string& name);

}  // namespace mendcast
