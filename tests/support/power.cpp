#include "tests/support/power.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>
#include <sstream>

#include "common/base/file.h"

namespace mendcast {

Words with_fault(const std::string& setting) {
  return {"env", "LD_PRELOAD=" FAULTS_LIBRARY, setting};
}

PowerSupply::PowerSupply(std::string root) : root_(std::move(root)) {
  std::filesystem::create_directories(root_);
  fail_after(1000000);
}

void PowerSupply::fail_after(long syncs) const {
  must(must(File::open(shadow_ / "fuse", O_WRONLY | O_CREAT))
           .write({reinterpret_cast<const uint8_t*>(&syncs), sizeof syncs}));
}

bool PowerSupply::has_failed() const {
  return load_le<int64_t>(bytes_of(slurp(shadow_ / "fuse")).data()) < 0;
}

void PowerSupply::lose_unsynced() const {
  struct stat status{};
  stat(root_.c_str(), &status);
  std::filesystem::remove_all(root_);
  restore(std::to_string(status.st_ino), root_);
}

void PowerSupply::restore(const std::string& inode, const std::string& path) const {
  const auto synced = [&](const std::string& number) {
    return exists(shadow_ / number) ? slurp(shadow_ / number) : "";
  };
  std::filesystem::create_directories(path);
  std::istringstream entries(synced(inode));
  for (std::string kind, number, name; entries >> kind >> number >> name;) {
    const std::string inner = std::filesystem::path(path) / name;
    if (kind == "d") {
      restore(number, inner);
    } else {
      // The hard link gives the file its original inode number.
      std::filesystem::create_hard_link(shadow_ / ("pin" + number), inner);
      spit(inner, synced(number));
    }
  }
}

}  // namespace mendcast
