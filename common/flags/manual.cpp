#include "common/flags/manual.h"

#include "common/base/text.h"
#include "common/base/version.h"

namespace mendcast {
namespace {

// Escapes `text` for roff.
std::string roff(std::string_view text) {
  std::string escaped = "\\&";
  for (const char letter : text)
    escaped += letter == '-' ? "\\-" : letter == '\\' ? "\\e" : std::string(1, letter);
  return escaped;
}

std::string options_and_example(const Command& command) {
  std::string text;
  for (const Option& option : command.options) {
    text += fmt::format(".TP\n\\fB{}\\fR {}\n{}{}\n", roff(option.name), roff(option.placeholder),
                        roff(option.help), option.required ? " (required)" : "");
  }
  text += ".PP\nExample:\n.RS\n.nf\n";
  for (const std::string& line : split(command.example, '\n')) text += roff(trim(line)) + "\n";
  return text + ".fi\n.RE\n";
}

std::string subcommand_sections(const Command& command, const std::string& path) {
  std::string text;
  for (const Command& inner : command.subcommands) {
    const std::string name = path + " " + inner.name;
    text += fmt::format(".SS {}\n{}\n{}{}", roff(name), roff(inner.summary),
                        options_and_example(inner), subcommand_sections(inner, name));
  }
  return text;
}

// Returns the branches of a bash `case` statement that matches the subcommands typed so far. The
// most deeply nested come first, because the first match wins.
std::string completion_cases(const Command& command, const std::string& path,
                             std::vector<std::string> flags) {
  for (const Option& option : command.options) {
    if (option.name.starts_with('-')) flags.push_back(join(split(option.name, ','), " "));
  }
  std::string cases;
  std::vector<std::string> names;
  for (const Command& inner : command.subcommands) {
    cases += completion_cases(inner, path + inner.name + " ", flags);
    names.push_back(inner.name);
  }
  return cases + fmt::format("    *' {}'*) flags='{}' names='{}' ;;\n", path, join(flags, " "),
                             join(names, " "));
}

}  // namespace

std::string manual_page(const Command& program) {
  return fmt::format(
      ".TH {0} 1 \"\" \"Mendcast {6}\"\n.SH NAME\n{0} \\- {1}\n.SH SYNOPSIS\n\\fB{0}\\fR "
      "[OPTIONS]{2}\n.SH OPTIONS\n"
      "Each can also come from the variable MENDCAST_\\fINAME\\fR, or from a line \\fIname\\fR = "
      "\\fIvalue\\fR in the file that "
      "\\fB\\-\\-config\\fR names.\n{3}{4}{5}.SH EXIT STATUS\n0 on success, 2 on a usage error, "
      "and 1 on any other "
      "failure.\n",
      program.name, roff(program.summary),
      program.subcommands.empty() ? "" : " COMMAND [ARGUMENTS]", options_and_example(program),
      program.subcommands.empty() ? "" : ".SH COMMANDS\n",
      subcommand_sections(program, program.name), release_version());
}

std::string bash_completion(const Command& program) {
  return fmt::format(R"sh(_{0}() {{
  local word=${{COMP_WORDS[COMP_CWORD]}} flags names
  case " ${{COMP_WORDS[*]:1:COMP_CWORD-1}} " in
{1}  esac
  [[ $word != -* ]] || names=$flags
  mapfile -t COMPREPLY < <(compgen -W "$names" -- "$word")
}}
complete -o default -F _{0} {0}
)sh",
                     program.name,
                     completion_cases(program, "", {"--help", "--version", "--config"}));
}

}  // namespace mendcast
