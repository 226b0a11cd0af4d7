#include "common/rpc/cluster_key.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Key, ParsesHandEditedFilesAndNeverAppearsInErrors) {
  const std::string hex(64, 'A');
  EXPECT_EQ(must(parse_key("\xef\xbb\xbf# ours\r\n \"" + hex + "\" \r\n\r\n")).secret,
            std::string(32, '\xaa'));
  const Result<ClusterKey> too_short = parse_key("\n" + hex.substr(1));
  ASSERT_TRUE(fails_with(too_short, ErrorKind::invalid, {"line 2", "64"}));
  EXPECT_THAT(too_short.error().message, Not(HasSubstr("AAAA")));
  EXPECT_FALSE(parse_key(hex + "\n" + hex));
  EXPECT_FALSE(parse_key(""));
}

}  // namespace
}  // namespace mendcast
