#include "node/identity.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Formats, NewerNodeDirectoryIsRefusedAndLeftUnchanged) {
  const Scratch folder;
  spit(folder / "identity", "format = 4\n");
  EXPECT_TRUE(fails_with(node::load_or_create_identity(folder.path(), "name"), ErrorKind::conflict,
                         {"format 4"}));
  EXPECT_EQ(slurp(folder / "identity"), "format = 4\n");
}

}  // namespace
}  // namespace mendcast
