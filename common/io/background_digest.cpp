#include "common/io/background_digest.h"

#include "common/base/limits.h"

namespace mendcast::io {
namespace {

// This many bytes are hashed on the calling thread first. Short objects tend to arrive several at a
// time, which keeps the cores busy without the cost of handing work to another thread.
constexpr uint64_t short_object_bytes = 8 * MiB;

}  // namespace

void BackgroundDigest::add(ByteView bytes) {
  added_ += bytes.size();
  if (added_ <= short_object_bytes) {
    digest_.add(bytes);
    return;
  }
  task_.start([this, bytes] { digest_.add(bytes); });
}

std::string BackgroundDigest::finish() {
  catch_up();
  return digest_.finish();
}

}  // namespace mendcast::io
