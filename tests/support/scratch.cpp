#include "tests/support/scratch.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <random>
#include <thread>

#include "common/base/file.h"

namespace mendcast {

namespace fs = std::filesystem;

Scratch::Scratch() : path_(fs::temp_directory_path() / "mendcast-test-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) throw std::runtime_error("cannot make " + path_);
}

Scratch::~Scratch() {
  if (std::getenv("KEEP_TEST_FILES") != nullptr) return;  // For debugging; see CONTRIBUTING.md.
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

std::string seeded_bytes(size_t count, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::string bytes(count + 8, '\0');
  for (size_t at = 0; at < count; at += 8) {
    const uint64_t word = random();
    std::memcpy(&bytes[at], &word, 8);
  }
  bytes.resize(count);
  return bytes;
}

std::string slurp(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error("cannot read " + path);
  return (std::ostringstream() << file.rdbuf()).str();
}

void spit(const std::string& path, const std::string& contents) {
  fs::create_directories(fs::path(path).parent_path());
  if (!(std::ofstream(path, std::ios::binary) << contents << std::flush))
    throw std::runtime_error("cannot write " + path);
}

void flip_bit(const std::string& path, size_t offset) {
  std::fstream file(path, std::ios::binary | std::ios::in | std::ios::out);
  const int byte = file.seekg(offset).get();
  if (!file.seekp(offset).put(static_cast<char>(byte ^ 4)))
    throw std::runtime_error("cannot damage " + path);
}

std::vector<std::string> files_under(const std::string& folder) {
  std::vector<std::string> files;
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder, ignored)) {
    if (entry.is_regular_file(ignored)) files.push_back(entry.path());
  }
  std::ranges::sort(files);
  return files;
}

void drop_cached(const std::string& folder) {
  sync();
  for (const std::string& path : files_under(folder)) {
    if (const Result<File> file = File::open(path, O_RDONLY))
      posix_fadvise(file->fd(), 0, 0, POSIX_FADV_DONTNEED);
  }
}

void eventually(const std::string& what, const std::function<bool()>& condition, Duration timeout) {
  for (const Time deadline = Clock::now() + timeout; !condition();
       std::this_thread::sleep_for(20ms)) {
    if (Clock::now() > deadline) throw std::runtime_error("timed out waiting until " + what);
  }
}

}  // namespace mendcast
