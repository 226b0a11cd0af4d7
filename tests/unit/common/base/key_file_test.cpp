#include "common/base/key_file.h"

#include <gmock/gmock.h>

#include "common/base/bytes.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Key, ParsesHandEditedFilesAndNeverAppearsInErrors) {
  const std::string hex(64, 'A'), other(64, '1');
  EXPECT_EQ(must(parse_keys("\xef\xbb\xbf# ours\r\n \"" + hex + "\" \r\n\r\n")),
            Keys{std::string(32, '\xaa')});
  const Result<Keys> too_short = parse_keys("\n" + hex.substr(1));
  ASSERT_TRUE(fails_with(too_short, ErrorKind::invalid, {"line 2", "64"}));
  EXPECT_THAT(too_short.error().message, Not(HasSubstr("AAAA")));
  EXPECT_EQ(must(parse_keys(other + "\n# old\n" + hex + "\n" + other)),
            (Keys{std::string(32, '\x11'), std::string(32, '\xaa')}));
  EXPECT_FALSE(parse_keys(""));
}

TEST(Key, ReloadKeepsTheKeysOnAnErrorAndReportsThoseThatAreRemoved) {
  const Scratch files;
  const std::string old_key(32, 'o'), new_key(32, 'n');
  const KeyFile file(files / "key", "a remedy");
  const auto rewrite = [&](const std::string& text) {
    spit(files / "key", text);
    return file.reload();
  };
  must(rewrite(to_hex(old_key)));
  const std::string sealed = file.seal("context", "secret");
  int removals = 0;
  const std::shared_ptr<void> watch = file.watch(old_key, [&] { ++removals; });

  EXPECT_TRUE(fails_with(rewrite(""), ErrorKind::io, {"a remedy"}));
  EXPECT_EQ(file.first(), old_key);
  EXPECT_TRUE(must(rewrite(to_hex(new_key) + "\n" + to_hex(old_key))));
  EXPECT_EQ(file.unseal("context", sealed), "secret");
  EXPECT_EQ(removals, 0);
  must(rewrite(to_hex(new_key)));
  EXPECT_EQ(file.unseal("context", sealed), std::nullopt);
  EXPECT_EQ(removals, 1);
}

}  // namespace
}  // namespace mendcast
