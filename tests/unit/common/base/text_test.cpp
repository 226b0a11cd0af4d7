// Tests of parsing units, and of escaping and validating names.
#include "common/base/text.h"

#include "common/base/units.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Units, DurationsAndRatesNeedAUnit) {
  EXPECT_EQ(must(parse_duration("1.5h")), 90min);
  EXPECT_EQ(must(parse_rate("100Mbit")), 12500000);
  EXPECT_EQ(must(parse_rate("2MiB/s")), 2 * MiB);
  for (const char* text : {"", "60", "-1s", "nans", "1e9d", "s", "99999999999d"})
    EXPECT_FALSE(parse_duration(text)) << text;
  EXPECT_EQ(must(parse_rate("10kbit")), 1250);
  EXPECT_FALSE(parse_rate("9kbit"));
}

TEST(Names, OnlyControlCharactersAndInvalidUtf8AreEscaped) {
  EXPECT_EQ(escape("é 日本 \x1b[2J\n\xff\xc2\x9b"), "é 日本 \\x1b[2J\\x0a\\xff\\xc2\\x9b");
  for (const char* name : {"", "\xc0\xaf", "\xed\xa0\x80", "\xe2\x82"})
    EXPECT_FALSE(check_object_name(name));
}

}  // namespace
}  // namespace mendcast
