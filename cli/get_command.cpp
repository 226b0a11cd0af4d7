// `mendcast get`, which downloads one object, or every object under a prefix.
#include <fcntl.h>

#include <filesystem>

#include "cli/output_file.h"
#include "cli/prefix.h"
#include "cli/progress.h"
#include "cli/session.h"
#include "cli/work_queue.h"
#include "client/get/reader.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/model/multipart.h"

namespace mendcast::cli {
namespace {

constexpr size_t objects_in_flight = 4;

struct GetArguments {
  std::string name;
  std::string path;
  bool recursive = false;
  std::vector<std::string> from;
  std::vector<std::string> nodes;
  std::optional<GetOptions> range;
};

Result<GetOptions> parse_range(const std::string& text) {
  const std::vector<std::string> ends = split(text, '-');
  const auto first = parse_number(ends[0]);
  const auto last = ends.size() != 2  ? std::nullopt
                    : ends[1].empty() ? UINT64_MAX
                                      : parse_number(ends[1]);
  if (first && last && *first <= *last)
    return GetOptions{*first, std::min(*last - *first, UINT64_MAX - 1) + 1};
  return fail(
      ErrorKind::invalid,
      "'{}' is not a range; write the first and last byte, like 0-1023, or 1024- for the rest",
      escape(text));
}

Sink write_to(const OutputFile& file, Progress& progress) {
  return [&](std::span<const std::byte> bytes) {
    progress.done_bytes += bytes.size();
    return file.write({reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()});
  };
}

// Returns the path to write to. If the user named a folder or nothing, the file is named after the
// last component of the object's name.
Result<std::string> destination(const GetArguments& options) {
  std::error_code ignored;
  if (!options.path.empty() &&
      (options.path == "-" || !std::filesystem::is_directory(options.path, ignored)))
    return options.path;
  const std::string last = split(options.name, '/').back();
  if (last.empty() || last == "." || last == "..") {
    return fail(ErrorKind::invalid, "'{}' does not end in a file name; specify the file to write",
                escape(options.name));
  }
  return (options.path.empty() ? "." : options.path) + "/" + last;
}

Result<> get_one(const Session& session, const client::Directory& directory,
                 const GetArguments& options) {
  const std::string path = TRY(destination(options));
  const auto file = TRY(OutputFile::open_path(path));
  const GetOptions range = options.range.value_or(GetOptions());
  std::optional<Progress> progress("fetched");
  const pb::Object object = TRY(client::get_object(
      directory, options.name, range, write_to(*file, *progress), [&](const pb::Object& found) {
        progress->total_bytes = std::min(range.length, content_bytes(found) - range.offset);
      }));
  TRY(file->commit());
  const uint64_t bytes = progress->done_bytes;
  progress.reset();
  if (file->is_stream()) return {};
  session.show(object, [&](const pb::Object&) {
    return fmt::format("fetched {} to {}: {}, verified\n", escape(object.name()), escape(path),
                       format_bytes(bytes));
  });
  return {};
}

// Downloads every object under a prefix. An object that cannot be fetched is reported, and the rest
// are still fetched.
Result<> get_tree(const Session& session, const client::Directory& directory,
                  const GetArguments& options) {
  if (options.path.empty() || options.path == "-" || options.range)
    return fail(ErrorKind::invalid, "get -r takes a prefix and a folder, and no --range");
  const std::string prefix = as_prefix(options.name);
  if (TRY(directory.list(prefix, "")).empty()) return no_objects_under(prefix);
  TRY(make_directories(options.path, 0777));
  const File root = TRY(File::open(options.path, O_PATH | O_DIRECTORY));

  std::optional<Progress> progress("fetched");
  std::atomic<uint64_t> fetched = 0, failed = 0, bytes = 0;
  const auto fetch = [&](const pb::Object& listed) -> Result<> {
    const std::string& name = listed.name();
    // S3 tools represent a folder as an empty object whose name ends in a slash.
    if (name.ends_with('/') && content_bytes(listed) == 0) {
      TRY(make_folders_below(root, name.substr(prefix.size())));
      return {};
    }
    const auto file = TRY(OutputFile::open_below(root, name.substr(prefix.size())));
    const pb::Object object =
        TRY(client::get_object(directory, name, {}, write_to(*file, *progress)));
    TRY(file->commit());
    bytes += content_bytes(object);
    return {};
  };
  WorkQueue queue(objects_in_flight);
  TRY(directory.for_each(prefix, [&](const pb::Object& object) {
    return queue.add([&, object]() -> Result<> {
      const Result<> outcome = fetch(object);
      ++(outcome ? fetched : failed);
      if (!outcome)
        print_to_stderr("mendcast: {}\n",
                        escape(with_context(object.name(), outcome.error()).message));
      return {};
    });
  }));
  TRY(queue.finish());
  progress.reset();
  session.show_totals("fetched", fetched, bytes);
  if (failed > 0) return fail(ErrorKind::io, "{} could not be fetched", counted(failed, "object"));
  return {};
}

Result<> run(const Session& session, const GetArguments& options) {
  if (!options.from.empty() && !options.nodes.empty())
    return fail(ErrorKind::invalid, "give --from or --nodes, not both");
  for (const std::string& address : options.nodes) TRY(check_host_port(address));
  const auto link = TRY(session.link(options.nodes.empty()));
  const client::Directory directory(*link, options.from, options.nodes);
  TRY((options.recursive ? get_tree : get_one)(session, directory, options));
  if (!options.nodes.empty())
    print_to_stderr(
        "mendcast: read with no controller: the data is stale if these nodes missed a later "
        "write\n");
  return {};
}

}  // namespace

Command get_command(const Session& session) {
  const auto options = std::make_shared<GetArguments>();
  return {
      .name = "get",
      .summary = "Fetch and verify an object, or all objects under a prefix",
      .example =
          "mendcast get report.pdf copy.pdf --from node2,node5,node12,node13\n  mendcast get -r "
          "albums/2026 photos",
      .options = {{"NAME", "", "The object's name, or a prefix with -r", into(options->name), true},
                  {"FILE", "",
                   "The file or folder to write to, or - for standard output (default: the last "
                   "part of NAME)",
                   into(options->path)},
                  {"-r,--recursive", "",
                   "Fetch all objects under a prefix: NAME/a/b is written to FILE/a/b",
                   into(options->recursive)},
                  {"--from", "NODE,...", "Read from exactly these nodes", into(options->from)},
                  {"--nodes", "HOST:PORT,...",
                   "Read from the nodes at these addresses, without a controller",
                   into(options->nodes)},
                  {"--range", "FIRST-LAST",
                   "Fetch only this range of bytes (inclusive, counted from 0)",
                   parsed_into(options->range, parse_range)}},
      .run = [&session, options] { return run(session, *options); }};
}

}  // namespace mendcast::cli
