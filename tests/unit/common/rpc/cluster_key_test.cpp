#include "common/rpc/cluster_key.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Key, ReadsAsPeopleSaveItAndIsNeverQuoted) {
  const std::string hex(64, 'A');
  EXPECT_EQ(must(parse_key("\xef\xbb\xbf# ours\r\n \"" + hex + "\" \r\n\r\n")).secret,
            std::string(32, '\xaa'));
  EXPECT_EQ(refusal(parse_key("\n" + hex.substr(1))), "line 2: a key is 64 hexadecimal digits");
  EXPECT_FALSE(parse_key(hex + "\n" + hex));
  EXPECT_FALSE(parse_key(""));
}

}  // namespace
}  // namespace mendcast
