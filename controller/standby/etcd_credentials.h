// The certificates and the password with which a controller connects to etcd.
#pragma once

#include <memory>
#include <string>

#include "common/base/error.h"
#include "common/base/guarded.h"

namespace mendcast::etcd {

/// The paths of the files. A path is empty if its flag was not given.
struct CredentialPaths {
  std::string ca;
  std::string certificate;
  std::string key;
  std::string login;
};

/// The validated contents of the files. The first three are PEM text.
struct Credentials {
  std::string ca;
  std::string certificate;
  std::string key;
  std::string user;
  std::string password;

  bool operator==(const Credentials&) const = default;
};

/// Holds the last valid contents of the files. Thread-safe.
class CredentialFiles {
 public:
  explicit CredentialFiles(CredentialPaths paths) : paths_(std::move(paths)) {}

  /// Reads the files. If one is invalid, or the key does not belong to the certificate, as happens
  /// halfway through a renewal, it fails and keeps the previous contents.
  Result<> load();
  /// Returns null before the first `load`. The pointer changes only when the contents do.
  std::shared_ptr<const Credentials> current() const { return current_.copy(); }

 private:
  const CredentialPaths paths_;
  Guarded<std::shared_ptr<const Credentials>> current_;
};

}  // namespace mendcast::etcd
