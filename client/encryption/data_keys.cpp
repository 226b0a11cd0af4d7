#include "client/encryption/data_keys.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/text.h"
#include "common/model/content.h"

namespace mendcast::client {
namespace {

constexpr std::string_view secrets_context = "object";

}  // namespace

Result<DataKeys> DataKeys::load(const std::string& path, const KeyFile& cluster_key) {
  const auto check = [path, cluster_key](const Keys& keys) -> Result<> {
    if (std::ranges::find_first_of(keys, cluster_key.keys()) == keys.end()) return {};
    return fail(
        ErrorKind::invalid,
        "{} has the cluster key, which is on every node, so it would protect nothing; make a "
        "data key with: mendcast keygen FILE",
        escape(path));
  };
  const KeyFile file(path,
                     "use the file that the objects were encrypted with, or make a first one with: "
                     "mendcast keygen FILE",
                     check);
  TRY(file.reload());
  return DataKeys(file);
}

void DataKeys::reload_and_log() const {
  if (file_) file_->reload_and_log("data key");
}

pb::Object DataKeys::conceal(pb::Object object) const {
  if (!object.encryption().has_secrets()) return object;
  pb::Secrets secrets = object.encryption().secrets();
  secrets.set_size(content_bytes(object));
  secrets.set_md5(object.md5());
  object.clear_md5();
  secrets.clear_checksums();
  for (const auto& header : object.headers()) {
    if (header.first.starts_with(checksum_prefix)) secrets.mutable_checksums()->insert(header);
  }
  for (const auto& [name, value] : secrets.checksums()) object.mutable_headers()->erase(name);
  object.mutable_encryption()->clear_secrets();
  object.mutable_encryption()->set_sealed(
      file_.value().seal(secrets_context, secrets.SerializeAsString()));
  return object;
}

// The size is compared because the chunks' tags alone would not show that the last chunks are
// missing.
void DataKeys::reveal(pb::Object& object) const {
  if (!file_ || !object.has_encryption()) return;
  const std::optional<std::string> plain =
      file_->unseal(secrets_context, object.encryption().sealed());
  pb::Secrets secrets;
  if (!plain || !secrets.ParseFromString(*plain) || secrets.size() != content_bytes(object)) return;
  object.set_md5(secrets.md5());
  object.mutable_headers()->insert(secrets.checksums().begin(), secrets.checksums().end());
  *object.mutable_encryption()->mutable_secrets() = std::move(secrets);
}

Result<> DataKeys::check_revealed(const pb::Object& object) const {
  if (!object.has_encryption() || object.encryption().has_secrets()) return {};
  return fail(ErrorKind::denied, "'{}' is encrypted{}", escape(object.name()),
              file_ ? " with another data key; add that key to the --data-key-file"
                    : "; give its data key with --data-key-file");
}

bool DataKeys::is_under_first_key(const pb::Object& object) const {
  return file_ && unseal(file_->first(), secrets_context, object.encryption().sealed());
}

}  // namespace mendcast::client
