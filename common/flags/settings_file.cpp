#include "common/flags/settings_file.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

// Returns `text` without its comment. A # starts a comment at the beginning of the text or after
// white space.
std::string_view before_comment(std::string_view text) {
  for (size_t at = text.find('#'); at != std::string_view::npos; at = text.find('#', at + 1)) {
    const std::string_view before = trim_spaces(text.substr(0, at));
    if (before.size() < at || at == 0) return before;
  }
  return text;
}

Result<std::string> parse_value(std::string_view text) {
  if (!text.starts_with('"') && !text.starts_with('\'')) return std::string(before_comment(text));
  const size_t close = text.find(text[0], 1);
  if (close == std::string_view::npos) return fail(ErrorKind::invalid, "the quote is not closed");
  const std::string_view rest = trim_spaces(text.substr(close + 1));
  if (!rest.empty() && rest[0] != '#') {
    return fail(ErrorKind::invalid, "'{}' follows the closing quote", escape(rest));
  }
  return std::string(text.substr(1, close - 1));
}

Result<Setting> parse_line(const Line& line) {
  const std::string_view text = line.text;
  const size_t equals = text.find('=');
  if (equals == std::string_view::npos) {
    return fail(ErrorKind::invalid, "expected 'name = value', found '{}'", escape(text));
  }
  std::string name = lower_case(std::string(trim_spaces(text.substr(0, equals))));
  std::ranges::replace(name, '_', '-');
  std::string value = TRY(parse_value(trim_spaces(text.substr(equals + 1))));
  if (value.empty()) {
    return fail(ErrorKind::invalid, "'{}' has no value; give one, or remove the line",
                escape(name));
  }
  if (escape(value) != value) {
    return fail(ErrorKind::invalid, "'{}' is not plain UTF-8 text; retype it", escape(value));
  }
  return Setting{line.number, std::move(name), std::move(value)};
}

}  // namespace

Result<std::vector<Setting>> parse_settings(std::string_view contents) {
  std::vector<Setting> settings;
  for (const Line& line : TRY(content_lines(contents))) {
    Result<Setting> setting = parse_line(line);
    if (!setting) return with_context(fmt::format("line {}", line.number), setting.error());
    const auto earlier = std::ranges::find(settings, setting->name, &Setting::name);
    if (earlier != settings.end()) {
      return fail(ErrorKind::invalid, "line {}: '{}' is already set on line {}; keep one",
                  line.number, escape(setting->name), earlier->line);
    }
    settings.push_back(*std::move(setting));
  }
  return settings;
}

std::string with_settings(std::string_view contents, const std::vector<Setting>& settings,
                          std::map<std::string, std::string> wanted) {
  std::vector<std::string> lines = split_lines(contents);
  if (lines.back().empty()) lines.pop_back();
  for (const Setting& setting : settings) {
    const auto value = wanted.extract(setting.name);
    if (value && value.mapped() != setting.value)
      lines[setting.line - 1] = setting.name + " = " + value.mapped();
  }
  for (const auto& [name, value] : wanted) lines.push_back(fmt::format("{} = {}", name, value));
  return join(lines, "\n") + "\n";
}

}  // namespace mendcast
