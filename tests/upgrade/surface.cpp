#include "tests/upgrade/surface.h"

#include <algorithm>
#include <regex>

#include "common/base/text.h"

namespace mendcast {
namespace {

void add_fields(Surface& surface, const std::string& path, const Json& value) {
  surface.insert(value.is_null() ? path : path + ": " + value.type_name());
  if (value.is_array()) {
    for (const Json& item : value) add_fields(surface, path, item);
  } else if (value.is_object()) {
    for (const auto& field : value.items())
      add_fields(surface, path + "/" + field.key(), field.value());
  }
}

void add_metrics(Surface& surface, const std::string& text) {
  const std::regex values(R"(="[^"]*"| \S+$)");
  for (const std::string& line : split(text, '\n')) {
    if (line.starts_with("mendcast_")) surface.insert(std::regex_replace(line, values, ""));
  }
}

}  // namespace

Surface reported_fields(Cluster& cluster, const std::string& dashboard) {
  const Scratch folder;
  spit(folder / "tree/file", seeded_bytes(200000, 1));
  Surface surface;
  const auto add = [&](const std::string& name, const Words& command) {
    add_fields(surface, name, cluster.json(command));
  };
  add("put -r", {"put", "-r", folder / "tree", "surface"});
  add("put", {"put", folder / "tree/file", "surface/file"});
  add("get -r", {"get", "-r", "surface", folder / "copy"});
  add("get", {"get", "surface/file", folder / "file"});
  add("ls", {"ls", "surface/"});
  add("stat", {"stat", "surface/file"});
  flip_bit(cluster.shard_of("surface/file", cluster.nodes_that_are("active").at(0)), 100);
  add("scrub", {"scrub"});
  add("rm", {"rm", "surface/file"});
  for (const char* name : {"wait", "repair", "status", "rounds", "plan"}) add(name, {name});
  add("plan --nodes", {"plan", "--nodes", "14"});
  add("simulate", {"simulate", "--rounds", "2"});
  add_fields(surface, "overview", Json::parse(output_of(curl({dashboard + "/api/overview"}))));
  add_metrics(surface, output_of(curl({dashboard + "/metrics"})));
  return surface;
}

// A program generates its shell completion from the same table that parses its command line.
Surface commands_and_flags(const Words& wrapper) {
  const std::regex branch(R"(\*'(.*)'\*\) flags='(.*)' names='.*')");
  Surface surface;
  for (const char* program :
       {"mendcast", "mendcast-controller", "mendcast-node", "mendcast-gateway"}) {
    for (const std::string& line :
         split(output_of(wrapper + Words{program, "--print-completion"}), '\n')) {
      std::smatch found;
      if (!std::regex_search(line, found, branch)) continue;
      for (const std::string& flag : split(found.str(2), ' '))
        surface.insert(fmt::format("{}{}{}", program, found.str(1), flag));
    }
  }
  return surface;
}

Words removed_names(const Surface& before, const Surface& after) {
  Words names;
  std::ranges::set_difference(before, after, std::back_inserter(names));
  return names;
}

}  // namespace mendcast
