// `mendcast ls`, `mendcast stat` and `mendcast rm`.
#include "cli/prefix.h"
#include "cli/reports.h"
#include "cli/session.h"
#include "client/cluster/directory.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/model/multipart.h"

namespace mendcast::cli {
namespace {

// Prints each object as it arrives, because the whole listing may not fit in memory.
Result<> list(const Session& session, const std::string& prefix) {
  const auto link = TRY(session.link());
  uint64_t count = 0;
  TRY(client::Directory(*link).for_each(prefix, [&](const pb::Object& object) -> Result<> {
    Session::print(
        session.json ? (count == 0 ? "[" : ",\n") + report::to_json(object)
                     : fmt::format("{:>10}  {}  {}\n", format_bytes(content_bytes(object)),
                                   format_time(object.modified_unix_ms()), escape(object.name())));
    ++count;
    return {};
  }));
  if (session.json) Session::print(count == 0 ? "[]\n" : "]\n");
  return {};
}

Result<> stat(const Session& session, const std::string& name) {
  const auto link = TRY(session.link());
  session.show(TRY(client::Directory(*link).locate(name)), location_text);
  return {};
}

Result<> remove(const Session& session, const std::string& name) {
  TRY(TRY(session.link())->remove({name}));
  pb::Notes notes;
  notes.add_lines("removed " + name);
  session.show(notes, notes_text);
  return {};
}

Result<> remove_tree(const Session& session, const std::string& folder) {
  if (folder.empty()) {
    return fail(
        ErrorKind::invalid,
        "an empty prefix would remove every object; give a prefix from the output of mendcast ls");
  }
  const auto link = TRY(session.link());
  const client::Directory directory(*link);
  const std::string prefix = as_prefix(folder);
  uint64_t objects = 0, bytes = 0;
  const Result<> outcome = [&]() -> Result<> {
    for (std::vector<pb::Object> page = TRY(directory.list(prefix, "")); !page.empty();
         page = TRY(directory.list(prefix, page.back().name()))) {
      std::vector<std::string> names;
      names.reserve(page.size());
      for (const pb::Object& object : page) names.push_back(object.name());
      // This fails with "not found" if another client has just deleted the objects.
      const Result<> removed = link->remove(names);
      if (!removed && removed.error().kind != ErrorKind::not_found) return removed.error();
      objects += page.size();
      for (const pb::Object& object : page) bytes += content_bytes(object);
    }
    return {};
  }();
  if (objects == 0 && outcome && directory.locate(folder))
    return fail(ErrorKind::not_found, "'{}' is an object, not a prefix; remove it without -r",
                escape(folder));
  if (objects == 0) return outcome ? no_objects_under(prefix) : outcome.error();
  if (!outcome)
    return with_context(
        fmt::format("stopped after {}; run it again for the rest", counted(objects, "object")),
        outcome.error());
  session.show_totals("removed", objects, bytes);
  return {};
}

}  // namespace

std::list<Command> object_commands(const Session& session) {
  const auto name = std::make_shared<std::string>();
  const auto recursive = std::make_shared<bool>();
  return {
      {"ls",
       "List objects by name",
       "mendcast ls albums/ --json",
       {{"PREFIX", "", "List only names that begin with this prefix", into(*name)}},
       [&session, name] { return list(session, *name); }},
      {"stat",
       "Show an object's details and the locations of its shards",
       "mendcast stat report.pdf",
       {{"NAME", "", "The object's name", into(*name), true}},
       [&session, name] { return stat(session, *name); }},
      {"rm",
       "Remove an object, or all objects under a prefix",
       "mendcast rm report.pdf\n  mendcast rm -r albums/2026",
       {{"NAME", "", "The object's name, or a prefix with -r", into(*name), true},
        {"-r,--recursive", "", "Remove every object whose name begins with NAME/",
         into(*recursive)}},
       [&session, name, recursive] {
         return *recursive ? remove_tree(session, *name) : remove(session, *name);
       }},
  };
}

}  // namespace mendcast::cli
