#include "gateway/auth/credentials.h"

#include <algorithm>
#include <sstream>

#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/text.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/request.h"

namespace mendcast::s3 {
namespace {

bool is_plain_word(std::string_view word) {
  return !word.empty() && std::ranges::all_of(word, [](char c) {
    return c > ' ' && c <= '~' && c != '"' && c != '\'';
  });
}

bool is_grant(std::string_view word) {
  const std::vector<std::string> halves = split(word, ':');
  return halves.size() == 2 && is_bucket_name(halves[0]) && matches_list(halves[1], "r w rw");
}

// Splits `line` into words, dropping any trailing comment.
std::vector<std::string> words_of(const std::string& line) {
  std::vector<std::string> words;
  std::istringstream input(line);
  for (std::string word; input >> word && word[0] != '#';) words.emplace_back(unquote(word));
  return words;
}

// A key without grants has full access. This rejects lines whose grants are misplaced or commented
// out, so that an editing mistake cannot give a restricted key full access.
mendcast::Result<> check_grants_are_in_place(const std::string& line,
                                             const std::vector<std::string>& words) {
  if (is_grant(words[0]) || is_grant(words[1]))
    return fail(ErrorKind::invalid,
                "grants must follow the access key and the secret key, on the same line");
  const size_t comment = line.rfind('#');
  if (words.size() == 2 && comment != std::string::npos &&
      is_grant(split(trim(line.substr(comment + 1)), ' ')[0]))
    return fail(
        ErrorKind::invalid,
        "with its grants commented out, this key would have full access; remove the key, or the "
        "comment");
  return {};
}

mendcast::Result<> add_grant(const std::string& word, Rights& rights) {
  if (!is_grant(word))
    return fail(ErrorKind::invalid,
                "after the secret key, write only BUCKET:r, BUCKET:w or BUCKET:rw, in lower case "
                "and separated by spaces");
  const std::vector<std::string> halves = split(word, ':');
  if (halves[1] != "w") rights.readable.insert(halves[0]);
  if (halves[1] != "r") rights.writable.insert(halves[0]);
  return {};
}

mendcast::Result<> add_line(const std::string& line, Credentials& credentials) {
  const std::vector<std::string> words = words_of(line);
  if (const std::string all = join(words, ""); all.starts_with("public=")) {
    const std::string bucket(unquote(trim(split(join(words, " "), '=').back())));
    if (!is_bucket_name(bucket) || std::ranges::count(all, '=') != 1)
      return fail(ErrorKind::invalid, "write public= and the name of one bucket");
    credentials.public_buckets.insert(bucket);
    return {};
  }
  if (words.size() < 2 || !is_plain_word(words[0]) || !is_plain_word(words[1]) ||
      words[0].find_first_of("/,=") != std::string::npos)
    return fail(ErrorKind::invalid,
                "write an access key, a space and a secret key, in ASCII; the access key may not "
                "contain any of / , =");
  TRY(check_grants_are_in_place(line, words));
  Key key{words[1], {.unrestricted = words.size() == 2}};
  for (const std::string& grant : std::span(words).subspan(2)) TRY(add_grant(grant, key.rights));
  if (credentials.keys.emplace(words[0], std::move(key)).second) return {};
  return fail(ErrorKind::invalid,
              "this access key is also on an earlier line; remove one of the two");
}

}  // namespace

mendcast::Result<Credentials> parse_credentials(std::string_view contents) {
  Credentials credentials;
  for (const Line& line : TRY(content_lines(contents))) {
    if (const mendcast::Result<> added = add_line(line.text, credentials); !added)
      return with_context(fmt::format("line {}", line.number), added.error());
  }
  if (credentials.keys.empty() && credentials.public_buckets.empty())
    return fail(ErrorKind::invalid,
                "line 1: there is no key; write an access key, a space and a secret key");
  return credentials;
}

mendcast::Result<Credentials> load_credentials(const std::string& path) {
  mendcast::Result<Credentials> credentials =
      parse_credentials(TRY(read_file(path, limits::settings_file_bytes)));
  if (!credentials) return fail(ErrorKind::io, "{}: {}", escape(path), credentials.error().message);
  return credentials;
}

}  // namespace mendcast::s3
