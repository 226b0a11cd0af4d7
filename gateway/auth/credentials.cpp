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
  const size_t colon = word.rfind(':');
  return colon != std::string_view::npos &&
         is_bucket_name(word.substr(0, std::min(colon, word.find('/')))) &&
         matches_list(word.substr(colon + 1), "r w rw");
}

bool has_prefix_of(const std::set<std::string>& prefixes, const std::string& name) {
  return std::ranges::any_of(prefixes,
                             [&](const std::string& prefix) { return name.starts_with(prefix); });
}

bool has_prefix_in(const std::set<std::string>& prefixes, const std::string& bucket) {
  return std::ranges::any_of(
      prefixes, [&](const std::string& prefix) { return prefix.starts_with(bucket + "/"); });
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
                "and separated by spaces; BUCKET/PREFIX:rw grants a part of a bucket");
  const size_t colon = word.rfind(':');
  std::string prefix = word.substr(0, colon);
  if (prefix.ends_with('*'))
    return fail(ErrorKind::invalid,
                "a grant covers every key that begins with its prefix; leave out the *");
  if (prefix.find('/') == std::string::npos) prefix += '/';
  if (word.substr(colon) != ":w") rights.readable.insert(prefix);
  if (word.substr(colon) != ":r") rights.writable.insert(prefix);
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

bool Rights::may_read(const std::string& name) const {
  return unrestricted || has_prefix_of(readable, name);
}

bool Rights::may_write(const std::string& name) const {
  return unrestricted || has_prefix_of(writable, name);
}

bool Rights::has_grant_in(const std::string& bucket) const {
  return may_write_in(bucket) || has_prefix_in(readable, bucket);
}

bool Rights::may_write_in(const std::string& bucket) const {
  return unrestricted || has_prefix_in(writable, bucket);
}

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
