#include "common/base/key_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <list>
#include <mutex>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/log.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

constexpr size_t key_bytes = 32;
constexpr size_t max_keys = 64;
constexpr size_t fingerprint_bytes = 8;

}  // namespace

struct KeyFile::Shared {
  struct Watcher {
    std::string key;
    std::function<void()> on_removal;
  };

  bool has(const std::string& key) const { return std::ranges::count(keys, key) > 0; }

  std::string path;
  std::string absolute_path;  // The program may change its directory.
  std::string remedy;
  std::function<Result<>(const Keys&)> check;
  std::mutex mutex;  // It protects the members below.
  Keys keys;
  std::list<Watcher> watchers;
};

// These messages never quote the file, as it is secret.
Result<Keys> parse_keys(std::string_view contents) {
  Keys keys;
  for (const Line& line : TRY(content_lines(contents))) {
    const auto key = from_hex(trim(unquote(line.text)));
    if (!key || key->size() != key_bytes)
      return fail(ErrorKind::invalid, "line {}: a key is 64 hexadecimal digits", line.number);
    if (keys.size() == max_keys)
      return fail(ErrorKind::invalid, "line {}: a file has at most {} keys", line.number, max_keys);
    if (std::ranges::count(keys, *key) == 0) keys.push_back(*key);
  }
  if (keys.empty()) return fail(ErrorKind::invalid, "line 1: there is no key");
  return keys;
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

std::string fingerprint_of(const std::string& key) {
  return to_hex(hmac("SHA256", key, "mendcast fingerprint").substr(0, fingerprint_bytes));
}

KeyFile::KeyFile(const std::string& path, std::string remedy,
                 std::function<Result<>(const Keys&)> check)
    : KeyFile(Keys()) {
  std::error_code ignored;
  shared_->path = path;
  shared_->absolute_path = std::filesystem::absolute(path, ignored);
  shared_->remedy = std::move(remedy);
  shared_->check = std::move(check);
}

KeyFile::KeyFile(Keys keys) : shared_(std::make_shared<Shared>()) {
  shared_->keys = std::move(keys);
}

Result<bool> KeyFile::reload() const {
  Shared& file = *shared_;
  const bool is_first = keys().empty();
  if (file.path.empty() && !is_first) return false;
  // Opening a pipe for a second time could block for ever.
  if (std::error_code error; !is_first && std::filesystem::is_other(file.absolute_path, error))
    return false;
  const Result<std::string> contents =
      read_file(is_first ? file.path : file.absolute_path, limits::settings_file_bytes);
  if (!contents) return fail(ErrorKind::io, "{}; {}", contents.error().message, file.remedy);
  const Result<Keys> parsed = parse_keys(*contents);
  if (!parsed)
    return fail(ErrorKind::io, "{}: {}; {}", escape(file.path), parsed.error().message,
                file.remedy);

  if (file.check) TRY(file.check(*parsed));

  const std::lock_guard lock(file.mutex);
  if (std::exchange(file.keys, *parsed) == *parsed) return false;
  for (const Shared::Watcher& watcher : file.watchers) {
    if (!file.has(watcher.key)) watcher.on_removal();
  }
  return true;
}

void KeyFile::reload_and_log(std::string_view what) const {
  const Result<bool> has_changed = reload();
  if (!has_changed) log::error("the old {} stays in force: {}", what, has_changed.error().message);
  if (!has_changed || !*has_changed) return;
  std::vector<std::string> fingerprints = keys();
  for (std::string& key : fingerprints) key = fingerprint_of(key);
  log::info("the {} in use is {}; accepted: {}", what, fingerprints[0], join(fingerprints));
}

Keys KeyFile::keys() const {
  const std::lock_guard lock(shared_->mutex);
  return shared_->keys;
}

std::string KeyFile::first() const {
  const std::lock_guard lock(shared_->mutex);
  return shared_->keys.at(0);
}

std::string KeyFile::seal(std::string_view context, std::string_view plain) const {
  return mendcast::seal(first(), context, plain);
}

std::optional<std::string> KeyFile::unseal(std::string_view context,
                                           std::string_view sealed) const {
  for (const std::string& key : keys()) {
    if (std::optional<std::string> plain = mendcast::unseal(key, context, sealed)) return plain;
  }
  return std::nullopt;
}

std::shared_ptr<void> KeyFile::watch(std::string key, std::function<void()> on_removal) const {
  const std::lock_guard lock(shared_->mutex);
  if (!shared_->has(key)) on_removal();
  const auto watcher =
      shared_->watchers.insert(shared_->watchers.end(), {std::move(key), std::move(on_removal)});
  return {nullptr, [file = shared_, watcher](void*) {
            const std::lock_guard erasing(file->mutex);
            file->watchers.erase(watcher);
          }};
}

}  // namespace mendcast
