#include "client/gateway/credentials.h"

#include <algorithm>
#include <sstream>

#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

bool is_plain_word(std::string_view word) {
  return !word.empty() && std::ranges::all_of(word, [](char c) {
    return c > ' ' && c <= '~' && c != '"' && c != '\'';
  });
}

}  // namespace

Result<Credentials> parse_credentials(std::string_view contents) {
  Credentials credentials;
  for (const Line& line : TRY(meaningful_lines(contents))) {
    std::string first, second, rest;
    std::istringstream(line.text) >> first >> second >> rest;
    const std::string access(unquote(first)), secret(unquote(second));
    if (!is_plain_word(access) || !is_plain_word(secret) || second[0] == '#' ||
        (!rest.empty() && rest[0] != '#') || access.find_first_of("/,=") != std::string::npos) {
      return fail(ErrorKind::invalid,
                  "line {}: write an access key, a space and a secret key, in ASCII; the access "
                  "key has none of / , =",
                  line.number);
    }
    if (!credentials.emplace(access, secret).second)
      return fail(ErrorKind::invalid,
                  "line {}: this access key stands above too; remove one of them", line.number);
  }
  if (credentials.empty())
    return fail(ErrorKind::invalid,
                "line 1: there is no key; write an access key, a space and a secret key");
  return credentials;
}

Result<Credentials> load_credentials(const std::string& path) {
  Result<Credentials> credentials =
      parse_credentials(TRY(read_file(path, limits::settings_file_bytes)));
  if (!credentials) return fail(ErrorKind::io, "{}: {}", escape(path), credentials.error().message);
  return credentials;
}

}  // namespace mendcast::s3
