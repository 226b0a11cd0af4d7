// A program's command line, described as data.
#pragma once

#include <functional>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "common/base/error.h"

namespace mendcast {

/// Takes one value from the user. Its error says what is wrong with the value.
using Setter = std::function<Result<>(const std::string&)>;

Setter into(std::string& text);
Setter into(std::vector<std::string>& list);
Setter into(std::optional<std::string>& text);
Setter into(bool& on);
Setter into(int& number, int least, int most);
Setter into(uint64_t& number);

/// A Setter that stores what `parse` makes of the value.
template <typename T, typename Parse>
Setter parsed_into(T& target, Parse parse) {
  return [&target, parse](const std::string& text) -> Result<> {
    target = TRY(parse(text));
    return {};
  };
}

struct Option {
  std::string name;         ///< "--listen", "-r,--recursive", or "FILE" for a positional argument.
  std::string placeholder;  ///< "HOST:PORT". Empty for a switch and for a positional argument.
  std::string help;
  Setter set;
  bool required = false;
  bool repeats = false;
  /// For a value that depends on others. If the option is given, this runs once all are set.
  std::function<Result<>()> check;
  /// It is refused in a file and in the environment, where it would hold for every start.
  bool only_on_the_line = false;
};

struct Command {
  std::string name;
  std::string summary;
  std::string example;
  std::vector<Option> options;
  /// Failing with ErrorKind::invalid means wrong usage.
  std::function<Result<>()> run;
  /// They also accept this command's options.
  std::list<Command> subcommands;
};

}  // namespace mendcast
