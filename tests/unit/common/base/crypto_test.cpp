#include "common/base/crypto.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Sealing, UnsealNeedsTheSameSecretContextAndCiphertext) {
  const std::string sealed = seal("secret", "here", "a name");
  EXPECT_EQ(unseal("secret", "here", sealed), "a name");
  EXPECT_NE(seal("secret", "here", "a name"), sealed);
  EXPECT_FALSE(unseal("other", "here", sealed));
  EXPECT_FALSE(unseal("secret", "there", sealed));
  for (size_t i = 0; i < sealed.size(); ++i) {
    std::string changed = sealed;
    changed[i] ^= 1;
    EXPECT_FALSE(unseal("secret", "here", changed));
    EXPECT_FALSE(unseal("secret", "here", sealed.substr(0, i)));
  }
}

}  // namespace
}  // namespace mendcast
