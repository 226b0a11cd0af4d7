#include "common/flags/program.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include <algorithm>
#include <cstdlib>
#include <map>

#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/base/text.h"
#include "common/base/version.h"
#include "common/flags/manual.h"
#include "common/flags/settings_file.h"

namespace mendcast {
namespace {

bool is_positional(const Option& option) { return !option.name.starts_with('-'); }

std::string long_name(const Option& option) {
  return is_positional(option) ? option.name : option.name.substr(option.name.find("--"));
}

const char* from_environment(const std::string& flag) {
  std::string variable = "MENDCAST_";
  for (const char letter : flag.substr(2)) variable += letter == '-' ? '_' : std::toupper(letter);
  const char* value = std::getenv(variable.c_str());
  return value != nullptr && *value != '\0' ? value : nullptr;
}

void describe(CLI::App& app, const Command& command, std::vector<std::string> inherited = {}) {
  const std::string also = inherited.empty() ? "" : "It also takes " + join(inherited) + ".\n\n";
  app.footer(also + "Example:\n  " + command.example);
  for (const Option& option : command.options) inherited.push_back(option.name);
  for (const Option& option : command.options) {
    const std::string help = option.help + (option.required ? " (required)" : "");
    if (!is_positional(option) && option.placeholder.empty()) {
      app.add_flag(option.name)->description(help);
      continue;
    }
    CLI::Option* added = app.add_option(option.name)->description(help);
    added->type_name(option.placeholder);
    if (option.repeats) added->expected(1, -1)->allow_extra_args();
  }
  for (const Command& inner : command.subcommands) {
    describe(*app.add_subcommand(inner.name, inner.summary)->fallthrough(), inner, inherited);
  }
  app.require_subcommand(0, 1);
}

// Where the value that stands came from, by the option's name.
using Origins = std::map<std::string, std::string>;

Result<> blame(const std::string& origin, const Result<>& outcome) {
  if (outcome) return {};
  return Error{ErrorKind::invalid, with_context(origin, outcome.error()).message};
}

Result<> set_from(const std::string& origin, const Option& option, const std::string& value,
                  Origins& origins) {
  origins[option.name] = origin;
  return blame(origin, option.set(value));
}

Result<> set_default(const std::string& origin, const Option& option, const std::string& value,
                     Origins& origins) {
  if (!option.only_on_the_line) return set_from(origin, option, value, origins);
  return fail(ErrorKind::invalid, "{}: this holds for one start only; give {} on the command line",
              origin, option.name);
}

// Sets the program's own options from the environment and the file.
Result<Origins> set_defaults(const Command& program, std::string path) {
  Origins found;
  if (const char* named = from_environment("--config"); named != nullptr && path.empty()) {
    path = named;
  }
  if (!path.empty()) {
    const auto settings = parse_settings(TRY(read_file(path, limits::settings_file_bytes)));
    if (!settings) return with_context(escape(path), settings.error());
    for (const Setting& setting : *settings) {
      const std::string origin = fmt::format("{}: line {}", escape(path), setting.line);
      const auto option = std::ranges::find(program.options, "--" + setting.name, long_name);
      if (option == program.options.end()) {
        return fail(ErrorKind::invalid, "{}: there is no setting '{}'; {} --help lists them",
                    origin, escape(setting.name), program.name);
      }
      TRY(set_default(origin, *option, setting.value, found));
    }
  }
  for (const Option& option : program.options) {
    if (const char* value = from_environment(long_name(option))) {
      TRY(set_default(long_name(option) + " in the environment", option, value, found));
    }
  }
  return found;
}

Result<> dispatch(const CLI::App& app, const Command& command, const std::string& path,
                  Origins origins) {
  for (const Option& option : command.options) {
    const std::string name = long_name(option);
    for (const std::string& value : app.get_option(name)->results())
      TRY(set_from(name, option, value, origins));
    if (option.required && !origins.contains(option.name)) {
      return fail(ErrorKind::invalid, "{} is missing; see {} --help", name, path);
    }
  }
  for (const Option& option : command.options) {
    if (option.check && origins.contains(option.name))
      TRY(blame(origins[option.name], option.check()));
  }
  std::vector<std::string> names;
  for (const Command& inner : command.subcommands) {
    const CLI::App& inner_app = *app.get_subcommand(inner.name);
    if (inner_app.parsed()) return dispatch(inner_app, inner, path + " " + inner.name, {});
    names.push_back(inner.name);
  }
  if (command.run) return command.run();
  return fail(ErrorKind::invalid, "name a command ({}); see {} --help", join(names), path);
}

// Scripts can ask for the error's kind, which is stable. The wording of a message is not.
void print_error(const std::string& program, const Error& error) {
  const char* format = from_environment("--error-format");
  const std::string message = escape(error.message);
  if (format == nullptr || std::string_view(format) != "json")
    return print_to_stderr("{}: {}\n", program, message);
  std::string quoted;
  for (const char letter : message) {
    if (letter == '"' || letter == '\\') quoted += '\\';
    quoted += letter;
  }
  print_to_stderr("{{\"kind\": \"{}\", \"message\": \"{}\"}}\n", name_of(error.kind), quoted);
}

}  // namespace

int run_program(const Command& program, int argc, char** argv) {
  CLI::App app(program.summary, program.name);
  app.get_formatter()->column_width(34);
  app.set_version_flag("--version", program.name + " " + release_version());
  describe(app, program);
  std::string config;
  app.add_option("--config", config, "Read options from a file of 'name = value' lines")
      ->type_name("FILE");

  const Result<> outcome = [&]() -> Result<> {
    // These two are for the build, and are not in the help.
    const std::string_view only = argc == 2 ? argv[1] : "";
    if (only == "--print-manual" || only == "--print-completion") {
      std::fputs((only == "--print-manual" ? manual_page : bash_completion)(program).c_str(),
                 stdout);
      return {};
    }
    try {
      app.parse(argc, argv);
    } catch (const CLI::Success& help) {
      app.exit(help);
      return {};
    } catch (const CLI::ParseError& error) {
      const std::vector<CLI::App*> chosen = app.get_subcommands();
      return fail(ErrorKind::invalid, "{}; see {}{} --help", error.what(), program.name,
                  chosen.empty() ? "" : " " + chosen[0]->get_name());
    }
    return dispatch(app, program, program.name, TRY(set_defaults(program, config)));
  }();
  if (!outcome) {
    print_error(program.name, outcome.error());
    return outcome.error().kind == ErrorKind::invalid ? 2 : 1;
  }
  if (std::fflush(stdout) == 0 && std::ferror(stdout) == 0) return 0;
  print_error(program.name,
              fail(ErrorKind::io, "cannot write standard output; it is closed or full"));
  return 1;
}

}  // namespace mendcast
