// The entry point of `mendcast`, the command-line client and administration tool.
#include "cli/session.h"
#include "common/flags/program.h"

namespace mendcast::cli {
namespace {

Command keygen_command() {
  const auto path = std::make_shared<std::string>();
  return {"keygen",
          "Generate a key, for use as the cluster key or as a data key",
          "mendcast keygen cluster.key",
          {{"FILE", "", "Where to write the key; the file must not exist", into(*path), true}},
          [path] { return create_key_file(*path); }};
}

}  // namespace
}  // namespace mendcast::cli

int main(int argc, char** argv) {
  using namespace mendcast;
  using namespace mendcast::cli;
  Session session;
  Command program{
      .name = "mendcast",
      .summary =
          "Stores files in a Mendcast cluster, fetches them, and shows how the cluster repairs "
          "itself.",
      .example = "mendcast cluster up && mendcast put report.pdf && mendcast status",
      .options = {{"--controller", "HOST:PORT,...",
                   "Controller addresses (default: $MENDCAST_CONTROLLER, or the local cluster)",
                   parsed_into(session.controller, check_host_ports)},
                  {"--key-file", "FILE",
                   "The cluster key (default: $MENDCAST_KEY_FILE, or the local cluster's)",
                   into(session.key_file)},
                  {"--data-key-file", "FILE",
                   "Encrypt and decrypt objects with these keys (default: $MENDCAST_DATA_KEY_FILE)",
                   into(session.data_key_file)},
                  {"--json", "", "Print results as JSON", into(session.json)}},
      .subcommands = {put_command(session), get_command(session)}};
  program.subcommands.splice(program.subcommands.end(), object_commands(session));
  program.subcommands.splice(program.subcommands.end(), bucket_commands(session));
  program.subcommands.splice(program.subcommands.end(), admin_commands(session));
  program.subcommands.splice(program.subcommands.end(), group_commands(session));
  program.subcommands.insert(program.subcommands.end(),
                             {plan_command(session), simulate_command(session), keygen_command(),
                              rekey_command(session), cluster_command(session), demo_command()});
  return run_program(program, argc, argv);
}
