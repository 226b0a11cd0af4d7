#include "common/io/background_digest.h"

#include "common/base/limits.h"
#include "tests/support/scratch.h"

namespace mendcast::io {
namespace {

TEST(BackgroundDigest, MatchesSha256WhenTheCallerReusesItsBuffer) {
  const std::string data = seeded_bytes(12 * MiB, 1);
  for (const size_t size : {size_t{0}, 8 * MiB, 8 * MiB + 1, data.size()}) {
    BackgroundDigest digest;
    std::string piece;
    for (size_t done = 0; done < size; done += piece.size()) {
      digest.catch_up();
      piece.assign(data, done, std::min<size_t>(100000, size - done));
      digest.add(bytes_of(piece));
      if (done % 3 == 1) digest.add({});
    }
    EXPECT_EQ(digest.finish(), sha256(data.substr(0, size))) << size;
  }
}

}  // namespace
}  // namespace mendcast::io
