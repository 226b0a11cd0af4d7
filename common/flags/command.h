// A program's command line, described as data.
#pragma once

#include <cstdint>
#include <functional>
#include <list>
#include <optional>
#include <string>
#include <vector>

#include "common/base/error.h"

namespace mendcast {

/// Parses and stores one value of an option. Its error says what is wrong with the value.
using Setter = std::function<Result<>(const std::string&)>;

/// Each overload returns a Setter that stores into its argument, which must outlive the Setter. The
/// overload for a list splits the value at commas and appends the items.
Setter into(std::string& text);
Setter into(std::vector<std::string>& list);
Setter into(std::optional<std::string>& text);
Setter into(bool& on);
Setter into(int& number, int min, int max);
Setter into(uint64_t& number);

/// Returns a Setter that calls `parse` on the value and stores the result in `target`.
template <typename T, typename Parse>
Setter parsed_into(T& target, Parse parse) {
  return [&target, parse](const std::string& text) -> Result<> {
    target = TRY(parse(text));
    return {};
  };
}

/// A flag or a positional argument.
struct Option {
  std::string name;         ///< "--listen", "-r,--recursive", or "FILE" for a positional argument.
  std::string placeholder;  ///< "HOST:PORT". Empty for a switch and for a positional argument.
  std::string help;
  Setter set;
  bool required = false;
  bool repeats = false;  ///< Whether the option accepts more than one value.
  /// Validates a value that depends on other options. It runs after all the command's options have
  /// been set, and only if this option was given.
  std::function<Result<>()> check;
  /// If true, the option is rejected in a settings file and in the environment, where it would
  /// apply to every start of the program.
  bool command_line_only = false;
};

/// A program, or one of its subcommands.
struct Command {
  std::string name;
  std::string summary;
  std::string example;
  std::vector<Option> options;
  /// Runs the command. An error of ErrorKind::invalid is reported as a usage error.
  std::function<Result<>()> run;
  /// Subcommands also accept this command's options.
  std::list<Command> subcommands;
};

}  // namespace mendcast
