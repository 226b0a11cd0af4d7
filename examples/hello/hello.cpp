// Stores standard input as the object "hello", then fetches it to standard output.
#include <mendcast/client.h>

#include <cstdio>

namespace {

int fail(const mendcast::Error& error) {
  std::fprintf(stderr, "hello: %s\n", error.message.c_str());
  return 1;
}

// A mendcast::Source. It fills `buffer` from standard input, and returns 0 at the end.
mendcast::Result<size_t> read_input(std::span<std::byte> buffer) {
  const size_t count = std::fread(buffer.data(), 1, buffer.size(), stdin);
  if (std::ferror(stdin) != 0) return mendcast::Error{mendcast::ErrorKind::io, "cannot read"};
  return count;
}

// A mendcast::Sink. It copies the object's bytes to standard output.
mendcast::Result<> write_output(std::span<const std::byte> bytes) {
  if (std::fwrite(bytes.data(), 1, bytes.size(), stdout) == bytes.size()) return {};
  return mendcast::Error{mendcast::ErrorKind::io, "cannot write"};
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return fail({mendcast::ErrorKind::invalid, "usage: hello HOST:PORT KEY-FILE"});
  auto client = mendcast::Client::connect(argv[1], argv[2]);
  if (!client) return fail(client.error());

  const auto stored = client->put("hello", read_input);
  if (!stored) return fail(stored.error());
  const auto fetched = client->get("hello", write_output);
  return fetched ? 0 : fail(fetched.error());
}
