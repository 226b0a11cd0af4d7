#include "common/http/certificate.h"

#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/text.h"
#include "common/http/tls_context.h"

namespace mendcast::http {

Result<Certificate> load_certificate(const std::string& certificate_file,
                                     const std::string& key_file) {
  // Reading the files first gives a clear error if one is missing or unreadable.
  for (const std::string& path : {certificate_file, key_file}) TRY(read_file(path, MiB));
  auto certificate = std::make_shared<TlsContext>();
  SSL_CTX* context = certificate->context.get();
  REQUIRE(context != nullptr && SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION));
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_RELEASE_BUFFERS);
  // This callback stops OpenSSL from prompting for a password on the terminal.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });
  if (SSL_CTX_use_certificate_chain_file(context, certificate_file.c_str()) != 1)
    return fail(ErrorKind::io, "{} holds no certificate that can be used; give one in PEM form",
                escape(certificate_file));
  if (SSL_CTX_use_PrivateKey_file(context, key_file.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context) != 1) {
    return fail(ErrorKind::io,
                "{} is not that certificate's private key; give it in PEM form, with no password",
                escape(key_file));
  }
  return certificate;
}

}  // namespace mendcast::http
