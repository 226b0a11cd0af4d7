#include "common/rpc/address.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Addresses, BothFamiliesAreWrittenAsTheyAreRead) {
  for (const char* text : {"10.0.0.1:7400", "[fd00::1]:7400", "[::]:0", "[fe80::1%lo]:65535"}) {
    const Address address = must(resolve(text));
    EXPECT_EQ(to_string(address), text);
    EXPECT_EQ(parse_numeric_address(text), address);
    for (const bool is_for_ipv6_socket : {false, true})
      EXPECT_EQ(from_native(NativeAddress(address, is_for_ipv6_socket).data()), address);
  }
  EXPECT_EQ(to_string(must(resolve("[::ffff:10.0.0.1]:1"))), "10.0.0.1:1");
  EXPECT_EQ(to_string(must(resolve("localhost:1"))), "127.0.0.1:1");
}

TEST(Addresses, MalformedOnesAreRefusedWithAnExample) {
  for (const char* text :
       {"", "::1:7400", "fd00::1", "[fd00::1]", "[fd00::1]:", "[fd00::1:7400", "[]:1", "[store1]:1",
        "[10.0.0.1]:1", "[::1]:65536", "[::1]x:1", "7400", ":7400"})
    EXPECT_TRUE(fails_with(check_host_port(text), ErrorKind::invalid, {"HOST:PORT"})) << text;
}

}  // namespace
}  // namespace mendcast
