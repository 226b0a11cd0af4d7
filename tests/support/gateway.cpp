#include "tests/support/gateway.h"

#include <csignal>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/rpc/connect.h"
#include "common/rpc/socket.h"

namespace mendcast {
namespace {

const std::string access_key = "tester";
const std::string secret_key = "not/much+of=a/secret";
const std::string default_key_line = access_key + " " + secret_key + "\n";

}  // namespace

Gateway::Gateway(Cluster& cluster, Scheme scheme, const Words& flags, int port)
    : url_(fmt::format("{}://127.0.0.1:{}", scheme == Scheme::https ? "https" : "http", port)) {
  spit(files_ / "credentials", default_key_line);
  command_ = cluster.wrappers["gateway"] +
             Words{"mendcast-gateway",
                   "--controller",
                   cluster.controller_list(),
                   "--key-file",
                   cluster.files / "key",
                   "--credentials",
                   files_ / "credentials",
                   "--listen",
                   url_.substr(url_.rfind('/') + 1)} +
             flags;
  if (scheme == Scheme::https) {
    write_certificate();
    command_ = command_ + Words{"--tls-cert", certificate_file(), "--tls-key", files_ / "key.pem"};
  }
  restart();
}

void Gateway::write_certificate() const {
  output_of({"openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", "-subj", "/CN=gateway",
             "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", files_ / "key.pem", "-out",
             certificate_file()});
}

void Gateway::restart() {
  job_.emplace(command_);
  eventually("the gateway listens", [&] {
    return static_cast<bool>(connect_to(must(resolve(url_.substr(url_.rfind('/') + 1)))));
  });
}

std::string Gateway::reload(const std::string& lines) const {
  const size_t before = log().size();
  spit(files_ / "credentials", default_key_line + lines);
  process().signal(SIGHUP);
  eventually("the gateway has read its keys",
             [&] { return log().size() > before && log().ends_with('\n'); });
  return log().substr(before);
}

std::string Gateway::call(const std::string& path, const Words& flags) const {
  return output_of(request(path, Words{"--fail-with-body"} + flags));
}

std::string Gateway::begin_upload(const std::string& path,
                                  const std::vector<std::pair<int, std::string>>& parts) const {
  const std::string answer = call(path + "?uploads=", {"--request", "POST"});
  const size_t first = answer.find("<UploadId>") + 10;
  const std::string id = answer.substr(first, answer.find('<', first) - first);
  for (const auto& [number, bytes] : parts) {
    spit(files_ / "part", bytes);
    call(fmt::format("{}?partNumber={}&uploadId={}", path, number, id),
         {"--upload-file", files_ / "part"});
  }
  return path + "?uploadId=" + id;
}

Words Gateway::completion(const std::string& upload,
                          const std::vector<std::pair<int, std::string>>& parts) const {
  std::string list;
  for (const auto& [number, bytes] : parts) {
    list += fmt::format("<Part><PartNumber>{}</PartNumber><ETag>{}</ETag></Part>", number,
                        to_hex(md5(bytes)));
  }
  return request(upload, {"--fail-with-body", "--data",
                          "<CompleteMultipartUpload>" + list + "</CompleteMultipartUpload>"});
}

void Gateway::expect_passes(const std::string& file, const Words& tests,
                            const Words& environment) const {
  const Words python = {BUILD_DIRECTORY "/tools/python/bin/python", "-B",
                        SOURCE_DIRECTORY "/tests/s3/" + file};
  const Outcome outcome = run(client(environment + python + tests));
  EXPECT_EQ(outcome.status, 0) << outcome.err;
}

Words Gateway::client(const Words& command) const {
  const Words trust =
      url_.starts_with("https") ? Words{"AWS_CA_BUNDLE=" + certificate_file()} : Words();
  return Words{"env",
               "--ignore-environment",
               "PATH=" BUILD_DIRECTORY "/bin:/usr/bin:/bin",
               "LC_ALL=C.UTF-8",
               "HOME=" + files_.path(),
               "AWS_ACCESS_KEY_ID=" + access_key,
               "AWS_SECRET_ACCESS_KEY=" + secret_key,
               "AWS_DEFAULT_REGION=us-east-1",
               "AWS_EC2_METADATA_DISABLED=true",
               "AWS_ENDPOINT_URL=" + url_,
               "RCLONE_CONFIG_STORE_TYPE=s3",
               "RCLONE_CONFIG_STORE_LIST_URL_ENCODE=true",
               "RCLONE_CONFIG_STORE_PROVIDER=Other",
               "RCLONE_CONFIG_STORE_ENDPOINT=" + url_,
               "RCLONE_CONFIG_STORE_ACCESS_KEY_ID=" + access_key,
               "RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY=" + secret_key} +
         trust + command;
}

Words Gateway::request(const std::string& path, const Words& flags) const {
  return curl(Words{"--aws-sigv4", "aws:amz:us-east-1:s3", "--user", access_key + ":" + secret_key,
                    "--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD", url_ + path} +
              flags);
}

Words texts_of(const std::string& xml, const std::string& name) {
  const std::string tag = "<" + name + ">";
  Words texts;
  for (size_t at = xml.find(tag); at != std::string::npos; at = xml.find(tag, at)) {
    at += tag.size();
    texts.push_back(xml.substr(at, xml.find('<', at) - at));
  }
  return texts;
}

}  // namespace mendcast
