#include "common/rpc/cluster_key.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

constexpr size_t key_bytes = 32;

}  // namespace

Result<ClusterKey> parse_key(std::string_view contents) {
  const std::vector<Line> lines = TRY(content_lines(contents));
  if (lines.empty()) return fail(ErrorKind::invalid, "line 1: there is no key");
  // These messages never quote the file, as it is secret.
  const auto secret = from_hex(trim(unquote(lines[0].text)));
  if (!secret || secret->size() != key_bytes) {
    return fail(ErrorKind::invalid, "line {}: a key is 64 hexadecimal digits", lines[0].number);
  }
  if (lines.size() > 1) {
    return fail(ErrorKind::invalid, "line {}: only comments may follow the key", lines[1].number);
  }
  return ClusterKey{*secret};
}

Result<ClusterKey> load_key(const std::string& path) {
  constexpr std::string_view remedy =
      "use the cluster's key file, or for a new cluster make one with: mendcast keygen FILE";
  const Result<std::string> contents = read_file(path, limits::settings_file_bytes);
  if (!contents) return fail(ErrorKind::io, "{}; {}", contents.error().message, remedy);
  Result<ClusterKey> key = parse_key(*contents);
  if (!key) return fail(ErrorKind::io, "{}: {}; {}", escape(path), key.error().message, remedy);
  return key;
}

Result<> create_key_file(const std::string& path) {
  if (exists(path)) {
    return fail(ErrorKind::conflict, "{} exists, and a cluster may depend on it; name a new file",
                escape(path));
  }
  const File file = TRY(File::open(path, O_WRONLY | O_CREAT | O_EXCL));
  Result<> written = file.write(bytes_of(to_hex(random_bytes(key_bytes)) + "\n"));
  if (written) written = file.sync();
  if (written) return sync_directory(parent_of(path));
  unlink(path.c_str());
  return written;
}

}  // namespace mendcast
