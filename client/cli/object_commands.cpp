// mendcast ls, stat and rm
#include "client/cli/reports.h"
#include "client/cli/session.h"
#include "client/directory.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "proto/parts.h"

namespace mendcast::cli {
namespace {

// A line at a time, since a listing may be longer than memory.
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

}  // namespace

std::list<Command> object_commands(const Session& session) {
  const auto name = std::make_shared<std::string>();
  return {
      {"ls",
       "List objects by name",
       "mendcast ls albums/ --json",
       {{"PREFIX", "", "Only names that begin with this", into(*name)}},
       [&session, name] { return list(session, *name); }},
      {"stat",
       "Show an object, and where its shards are",
       "mendcast stat report.pdf",
       {{"NAME", "", "The object", into(*name), true}},
       [&session, name] { return stat(session, *name); }},
      {"rm",
       "Remove an object",
       "mendcast rm report.pdf",
       {{"NAME", "", "The object", into(*name), true}},
       [&session, name] { return remove(session, *name); }},
  };
}

}  // namespace mendcast::cli
