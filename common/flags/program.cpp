#include "common/flags/program.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include <algorithm>
#include <cstdlib>
#include <map>

#include "common/base/exceptions.h"
#include "common/base/file.h"
#include "common/base/guarded.h"
#include "common/base/limits.h"
#include "common/base/log_limiter.h"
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

// Returns the environment variable for `flag`, such as MENDCAST_KEY_FILE for --key-file, or null if
// it is unset or empty.
const char* from_environment(const std::string& flag) {
  std::string variable = "MENDCAST_";
  for (const char letter : flag.substr(2)) variable += letter == '-' ? '_' : std::toupper(letter);
  const char* value = std::getenv(variable.c_str());
  return value != nullptr && *value != '\0' ? value : nullptr;
}

// Registers the options and subcommands of `command` with CLI11. `inherited` lists the options of
// its parent commands, for the help text.
void register_command(CLI::App& app, const Command& command,
                      std::vector<std::string> inherited = {}) {
  const std::string inherited_note =
      inherited.empty() ? "" : "It also takes " + join(inherited) + ".\n\n";
  app.footer(inherited_note + "Example:\n  " + command.example);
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
    register_command(*app.add_subcommand(inner.name, inner.summary)->fallthrough(), inner,
                     inherited);
  }
  app.require_subcommand(0, 1);
}

// Maps the name of each option that has been set to the source of its current value: a flag, a line
// of the settings file or the environment. Error messages name that source.
using Origins = std::map<std::string, std::string>;

// If `outcome` is an error, turns it into a usage error whose message begins with `origin`.
Result<> as_usage_error(const std::string& origin, const Result<>& outcome) {
  if (outcome) return {};
  return Error{ErrorKind::invalid, with_context(origin, outcome.error()).message};
}

Result<> set_from(const std::string& origin, const Option& option, const std::string& value,
                  Origins& origins) {
  origins[option.name] = origin;
  return as_usage_error(origin, option.set(value));
}

// Sets an option to a value from the settings file or the environment.
Result<> set_default(const std::string& origin, const Option& option, const std::string& value,
                     Origins& origins) {
  if (!option.command_line_only) return set_from(origin, option, value, origins);
  return fail(ErrorKind::invalid,
              "{}: this option applies to one start only; give {} on the command line", origin,
              option.name);
}

// What the program was started with. It is never destroyed, because the signal thread uses it and
// may outlive `main`.
struct Invocation {
  std::string program;
  std::string settings_path;
  std::map<std::string, std::vector<std::string>> command_line;  // Has every top-level option.
  std::vector<Setting> settings;
};
Guarded<Invocation>& invocation() {
  static auto* const instance = new Guarded<Invocation>;
  return *instance;
}

Result<std::vector<Setting>> read_settings(const Invocation& started) {
  const std::string& path = started.settings_path;
  if (path.empty()) return std::vector<Setting>();
  auto settings = parse_settings(TRY(read_file(path, limits::settings_file_bytes)));
  if (!settings) return with_context(escape(path), settings.error());
  for (const Setting& setting : *settings) {
    if (started.command_line.contains("--" + setting.name)) continue;
    return fail(ErrorKind::invalid, "{}: line {}: there is no setting '{}'; {} --help lists them",
                escape(path), setting.line, escape(setting.name), started.program);
  }
  return settings;
}

// Sets options from the settings file, and then from the environment, which therefore takes
// precedence.
Result<Origins> set_defaults(const std::vector<Option>& options, const std::string& path,
                             const std::vector<Setting>& settings) {
  Origins found;
  for (const Setting& setting : settings) {
    const auto option = std::ranges::find(options, "--" + setting.name, long_name);
    if (option != options.end())
      TRY(set_default(fmt::format("{}: line {}", escape(path), setting.line), *option,
                      setting.value, found));
  }
  for (const Option& option : options) {
    if (const char* value = from_environment(long_name(option))) {
      TRY(set_default(long_name(option) + " in the environment", option, value, found));
    }
  }
  return found;
}

// Applies the command line to the options of `command`, and validates them. Then continues with the
// selected subcommand or, if there is none, runs `command`. `path` is the command's full name.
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
      TRY(as_usage_error(origins[option.name], option.check()));
  }
  std::vector<std::string> names;
  for (const Command& inner : command.subcommands) {
    const CLI::App& inner_app = *app.get_subcommand(inner.name);
    if (inner_app.parsed()) return dispatch(inner_app, inner, path + " " + inner.name, {});
    names.push_back(inner.name);
  }
  if (command.run) return command.run();
  return fail(ErrorKind::invalid, "a command is required ({}); see {} --help", join(names), path);
}

// Prints `error` to standard error. With MENDCAST_ERROR_FORMAT=json, the output includes the
// error's kind, which scripts can rely on. The wording of a message may change.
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

Result<std::vector<std::string>> reread_options(const std::vector<Option>& options) {
  Invocation started = invocation().copy();
  const std::vector<Setting> settings = TRY(read_settings(started));
  Origins origins = TRY(set_defaults(options, started.settings_path, settings));
  for (const Option& option : options) {
    for (const std::string& value : started.command_line[long_name(option)])
      TRY(set_from(long_name(option), option, value, origins));
  }
  std::map<std::string, std::pair<std::string, std::string>> values;
  for (const Setting& setting : started.settings) values[setting.name].first = setting.value;
  for (const Setting& setting : settings) values[setting.name].second = setting.value;
  std::vector<std::string> not_applied;
  for (const auto& [name, value] : values) {
    if (value.first != value.second && (std::ranges::count(options, "--" + name, long_name) == 0 ||
                                        !started.command_line["--" + name].empty()))
      not_applied.push_back(name);
  }
  return not_applied;
}

int run_program(const Command& program, int argc, char** argv) {
  CLI::App app(program.summary, program.name);
  app.get_formatter()->column_width(34);
  app.set_version_flag("--version", program.name + " " + release_version());
  register_command(app, program);
  std::string config;
  app.add_option("--config", config, "Read options from a file of 'name = value' lines")
      ->type_name("FILE");

  const Result<> outcome = [&]() -> Result<> {
    // The build uses these two flags to generate files. They are not listed in --help.
    const std::string_view sole_argument = argc == 2 ? argv[1] : "";
    if (sole_argument == "--print-manual" || sole_argument == "--print-completion") {
      std::fputs(
          (sole_argument == "--print-manual" ? manual_page : bash_completion)(program).c_str(),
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
    if (const char* named = from_environment("--config"); named != nullptr && config.empty())
      config = named;
    Invocation started{program.name, config};
    for (const Option& option : program.options)
      started.command_line[long_name(option)] = app.get_option(long_name(option))->results();
    started.settings = TRY(read_settings(started));
    invocation().set(started);
    const Origins origins = TRY(set_defaults(program.options, config, started.settings));
    return catch_exceptions([&] { return dispatch(app, program, program.name, origins); });
  }();
  log::write_summaries(Time::max());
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
