// Text as people type and save it.
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/flags/settings_file.h"
#include "common/rpc/cluster_key.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Settings, ReadAsPeopleSaveThem) {
  const auto settings =
      must(parse_settings("\xef\xbb\xbf# note\r\n\r\n  key_file\t= \"/a b/#1\"  # "
                          "why\r\ncode='n=4,k=2'\r\nname = x # y"));
  ASSERT_EQ(settings.size(), 3);
  EXPECT_EQ(settings[0].name, "key-file");
  EXPECT_EQ(settings[0].value, "/a b/#1");
  EXPECT_EQ(settings[0].line, 3);
  EXPECT_EQ(settings[1].value, "n=4,k=2");
  EXPECT_EQ(settings[2].value, "x");
}

TEST(Settings, MistakesNameTheirLine) {
  for (const char* line :
       {"name", "name =", "name = \"x", "name = 'x' y", "a = 2", "name = \xff"}) {
    EXPECT_THAT(refusal(parse_settings(std::string("a = 1\n") + line)),
                testing::StartsWith("line 2"))
        << line;
  }
  EXPECT_THAT(refusal(parse_settings(std::string("\xff\xfen\0", 4))),
              HasSubstr("save the file as UTF-8"));
}

TEST(Key, ReadsAsPeopleSaveItAndIsNeverQuoted) {
  const std::string hex(64, 'A');
  EXPECT_EQ(must(parse_key("\xef\xbb\xbf# ours\r\n \"" + hex + "\" \r\n\r\n")).secret,
            std::string(32, '\xaa'));
  EXPECT_EQ(refusal(parse_key("\n" + hex.substr(1))), "line 2: a key is 64 hexadecimal digits");
  EXPECT_FALSE(parse_key(hex + "\n" + hex));
  EXPECT_FALSE(parse_key(""));
}

TEST(Units, AreReadOnlyWithTheirUnit) {
  EXPECT_EQ(must(parse_duration("1.5h")), 90min);
  EXPECT_EQ(must(parse_rate("100Mbit")), 12500000);
  EXPECT_EQ(must(parse_rate("2MiB/s")), 2 * MiB);
  for (const char* text : {"", "60", "-1s", "nans", "1e9d", "s", "99999999999d"})
    EXPECT_FALSE(parse_duration(text)) << text;
  EXPECT_FALSE(parse_rate("0Mbit"));
}

TEST(Names, AreEscapedForTerminalsAndOtherwiseLeftAlone) {
  EXPECT_EQ(escape("é 日本 \x1b[2J\n\xff\xc2\x9b"), "é 日本 \\x1b[2J\\x0a\\xff\\xc2\\x9b");
  for (const char* name : {"", "\xc0\xaf", "\xed\xa0\x80", "\xe2\x82"})
    EXPECT_FALSE(check_object_name(name));
}

}  // namespace
}  // namespace mendcast
