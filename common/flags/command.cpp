#include "common/flags/command.h"

#include "common/base/text.h"

namespace mendcast {

Setter into(std::string& text) {
  return parsed_into(text, [](const std::string& value) { return Result<std::string>(value); });
}

Setter into(std::optional<std::string>& text) {
  return parsed_into(text, [](const std::string& value) { return Result<std::string>(value); });
}

Setter into(std::vector<std::string>& list) {
  return [&list](const std::string& value) -> Result<> {
    for (const std::string& item : split(value, ',')) {
      if (trim(item).empty()) return fail(ErrorKind::invalid, "the list has an empty item");
      list.emplace_back(trim(item));
    }
    return {};
  };
}

Setter into(bool& on) {
  return parsed_into(on, [](const std::string& text) -> Result<bool> {
    const std::string value = lower_case(text);
    if (value == "true" || value == "1" || value == "yes" || value == "on") return true;
    if (value == "false" || value == "0" || value == "no" || value == "off") return false;
    return fail(ErrorKind::invalid, "'{}' is neither true nor false", escape(value));
  });
}

Setter into(int& number, int min, int max) {
  return parsed_into(number, [=](const std::string& value) -> Result<int> {
    const auto read = parse_number(value);
    if (read && *read >= uint64_t(min) && *read <= uint64_t(max)) return static_cast<int>(*read);
    return fail(ErrorKind::invalid, "'{}' is not a number from {} to {}", escape(value), min, max);
  });
}

Setter into(uint64_t& number) {
  return parsed_into(number, [](const std::string& value) -> Result<uint64_t> {
    if (const auto read = parse_number(value)) return *read;
    return fail(ErrorKind::invalid, "'{}' is not a whole number", escape(value));
  });
}

}  // namespace mendcast
