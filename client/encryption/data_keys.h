// The data keys, which encrypt objects before they are coded. Nodes and controllers never have
// them.
//
// Each write has a random object key. That key and the content's digests are sealed under the first
// data key, and kept in the ledger. Replacing a data key therefore needs only a metadata update.
#pragma once

#include <optional>

#include "common/base/key_file.h"
#include "proto/ledger.pb.h"

namespace mendcast::client {

/// Copies share their keys. Thread-safe.
class DataKeys {
 public:
  /// Has no keys, so nothing is encrypted.
  DataKeys() = default;
  explicit DataKeys(KeyFile file) : file_(std::move(file)) {}

  /// Fails if one of the keys is also in `cluster_key`, which every node has.
  static Result<DataKeys> load(const std::string& path, const KeyFile& cluster_key);

  bool is_empty() const { return !file_; }
  void reload_and_log() const;

  /// Returns `object` as it may leave this process: its secrets, MD5 and checksum are sealed. Every
  /// record must pass through here before it is sent.
  pb::Object conceal(pb::Object object) const;
  /// Undoes `conceal`, if one of the keys fits.
  void reveal(pb::Object& object) const;

  /// Fails with ErrorKind::denied if `object` is encrypted and has not been revealed.
  Result<> check_revealed(const pb::Object& object) const;
  /// Returns true if `object` is sealed under the first key.
  bool is_under_first_key(const pb::Object& object) const;

 private:
  std::optional<KeyFile> file_;
};

}  // namespace mendcast::client
