#include "controller/standby/etcd_credentials.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/log.h"
#include "common/base/text.h"

namespace mendcast::etcd {
namespace {

using Certificate = std::unique_ptr<X509, decltype(&X509_free)>;

auto reader_of(const std::string& text) {
  return std::unique_ptr<BIO, decltype(&BIO_free)>(
      BIO_new_mem_buf(text.data(), static_cast<int>(text.size())), BIO_free);
}

// Returns the first certificate in `pem`, provided that all of them are complete.
Result<Certificate> first_certificate(const std::string& pem, const std::string& path,
                                      std::string_view flag) {
  const auto reader = reader_of(pem);
  const auto next = [&] {
    return Certificate(PEM_read_bio_X509(reader.get(), nullptr, nullptr, nullptr), X509_free);
  };
  Certificate first = next();
  while (first && next()) {
  }
  const bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  ERR_clear_error();
  if (first && reached_end) return first;
  return fail(ErrorKind::invalid, "{} does not hold valid certificates; give {} a PEM file",
              escape(path), flag);
}

Result<> check_certificates(const Credentials& credentials, const CredentialPaths& paths) {
  if (!paths.ca.empty()) TRY(first_certificate(credentials.ca, paths.ca, "--etcd-ca"));
  if (paths.certificate.empty()) return {};
  const Certificate certificate =
      TRY(first_certificate(credentials.certificate, paths.certificate, "--etcd-cert"));
  // Without a passphrase, OpenSSL would ask for one at the terminal.
  std::string passphrase;
  const std::unique_ptr<EVP_PKEY, decltype(&EVP_PKEY_free)> key(
      PEM_read_bio_PrivateKey(reader_of(credentials.key).get(), nullptr, nullptr,
                              passphrase.data()),
      EVP_PKEY_free);
  const bool matches = key && X509_check_private_key(certificate.get(), key.get()) == 1;
  ERR_clear_error();
  if (matches) return {};
  return fail(ErrorKind::invalid,
              "{} does not hold the key of {}; give --etcd-key that key, as PEM with no passphrase",
              escape(paths.key), escape(paths.certificate));
}

// The error never quotes the file, as it is secret.
Result<> read_login(const std::string& path, Credentials& into) {
  const auto lines = content_lines(TRY(read_file(path, limits::settings_file_bytes)));
  const std::string line = lines && lines->size() == 1 ? lines->front().text : "";
  const size_t colon = line.find(':');
  if (colon == 0 || colon == std::string::npos || colon + 1 == line.size() || !is_utf8(line)) {
    return fail(ErrorKind::invalid,
                "{} does not hold a login; give --etcd-login-file a UTF-8 file with one line, "
                "USER:PASSWORD",
                escape(path));
  }
  into.user = line.substr(0, colon);
  into.password = line.substr(colon + 1);
  return {};
}

}  // namespace

Result<> CredentialFiles::load() {
  Credentials found;
  if (!paths_.ca.empty()) found.ca = TRY(read_file(paths_.ca, MiB));
  if (!paths_.certificate.empty()) {
    found.certificate = TRY(read_file(paths_.certificate, MiB));
    found.key = TRY(read_file(paths_.key, MiB));
  }
  if (!paths_.login.empty()) TRY(read_login(paths_.login, found));
  const std::shared_ptr<const Credentials> previous = current();
  if (previous && *previous == found) return {};
  TRY(check_certificates(found, paths_));
  current_.set(std::make_shared<const Credentials>(std::move(found)));
  if (previous) log::info("the credentials for etcd have been reloaded");
  return {};
}

}  // namespace mendcast::etcd
