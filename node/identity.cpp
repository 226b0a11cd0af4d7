#include "node/identity.h"

#include <unistd.h>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/text.h"
#include "common/flags/settings_file.h"

namespace mendcast::node {
namespace {

constexpr uint64_t identity_format = 3;

std::string path_in(const std::string& directory) { return directory + "/identity"; }

Result<Identity> read_identity(const std::string& path) {
  const auto settings = parse_settings(TRY(read_file(path, limits::settings_file_bytes)));
  Identity identity;
  for (const Setting& setting : settings ? *settings : std::vector<Setting>()) {
    if (setting.name == "format") identity.format = parse_number(setting.value).value_or(0);
    if (setting.name == "id") identity.id = from_hex(setting.value).value_or("");
    if (setting.name == "name-in-hex") identity.name = from_hex(setting.value).value_or("");
  }
  if (identity.format > identity_format) {
    return fail(ErrorKind::conflict,
                "{} has format {}, and this Mendcast reads up to {}; upgrade it", path,
                identity.format, identity_format);
  }
  if (identity.format == 0 || identity.id.size() != id_bytes || !check_node_name(identity.name)) {
    return fail(ErrorKind::corrupt,
                "{} is damaged; restore it, or keep this directory as it is and start the node on "
                "a new one, as a spare",
                path);
  }
  return identity;
}

Result<> write_identity(const std::string& path, const Identity& identity) {
  return replace_file(path, fmt::format("format = {}\nid = {}\nname-in-hex = {}\n", identity_format,
                                        to_hex(identity.id), to_hex(identity.name)));
}

}  // namespace

Result<Identity> load_or_create_identity(const std::string& directory, const std::string& name) {
  const std::string path = path_in(directory);
  Identity identity;
  if (exists(path)) {
    identity = TRY(read_identity(path));
    if (name.empty() || name == identity.name) {
      // Recording the new format may fail on a full disk. That is safe, because a release that
      // reads only format 1 also refuses to open the newer ledger.
      if (identity.format < identity_format) best_effort(write_identity(path, identity));
      return identity;
    }
  } else if (exists(directory + "/shards") || exists(directory + "/catalog.db")) {
    return fail(
        ErrorKind::conflict,
        "{} holds data but no identity file; restore that file, or leave the data as it is and "
        "use a new directory",
        directory);
  } else {
    identity.id = random_id();
  }
  identity.name =
      !name.empty() ? name : host_name().substr(0, 32) + "-" + to_hex(identity.id).substr(0, 4);
  TRY(check_node_name(identity.name));
  TRY(write_identity(path, identity));
  return identity;
}

Result<> confirm_identity(const std::string& directory, const Identity& identity) {
  const Result<Identity> found = read_identity(path_in(directory));
  if (found && found->id == identity.id) return {};
  // An I/O error, such as running out of file descriptors, does not mean that the disk has changed.
  if (!found && found.error().kind == ErrorKind::io && exists(path_in(directory))) return {};
  return fail(
      ErrorKind::conflict,
      "{} no longer holds this node's data; mount its disk again, or restart the node on a new one",
      directory);
}

std::string host_name() {
  std::array<char, 256> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

}  // namespace mendcast::node
