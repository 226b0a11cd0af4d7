#include "common/flags/settings_file.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Settings, AcceptsByteOrderMarkCrlfQuotesAndComments) {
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

TEST(Settings, IgnoresCapitalsInNamesAndUnicodeSpaces) {
  for (const char* line : {"KEY_FILE = a#b", "Key-File=a#b", "key-file\u00a0=\u00a0a#b",
                           "\u200bkey-file =\u202f'a#b'\u00a0", "key-file = a#b\u00a0# why"}) {
    const auto settings = must(parse_settings(line));
    ASSERT_EQ(settings.size(), 1) << line;
    EXPECT_EQ(settings[0].name, "key-file") << line;
    EXPECT_EQ(settings[0].value, "a#b") << line;
  }
  EXPECT_EQ(must(parse_settings("data = \u00e0 \u00e0"))[0].value, "\u00e0 \u00e0");
}

TEST(Settings, ErrorsReportTheLineNumber) {
  for (const char* line :
       {"name", "name =", "name = \"x", "name = 'x' y", "a = 2", "name = \xff"}) {
    EXPECT_TRUE(
        fails_with(parse_settings(std::string("a = 1\n") + line), ErrorKind::invalid, {"line 2:"}))
        << line;
  }
  EXPECT_TRUE(fails_with(parse_settings(std::string("\xff\xfen\0", 4)), ErrorKind::invalid,
                         {"UTF-16", "UTF-8"}));
}

}  // namespace
}  // namespace mendcast
