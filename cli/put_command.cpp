// `mendcast put`, which uploads a file, standard input or a folder.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "cli/prefix.h"
#include "cli/progress.h"
#include "cli/session.h"
#include "cli/work_queue.h"
#include "client/put/writer.h"
#include "common/base/guarded.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::cli {
namespace {

namespace fs = std::filesystem;

constexpr uint64_t bytes_per_batch = 32 * MiB;
// Several batches run at once, so that one is encoded while the others wait for nodes to sync.
constexpr size_t batches_in_flight = 3;

struct PutArguments {
  std::string path;
  std::optional<std::string> name;
  bool recursive = false;
  Condition condition;
};

Source read_from(File file, Progress& progress) {
  return [shared = std::make_shared<File>(std::move(file)),
          &progress](std::span<std::byte> into) -> Result<size_t> {
    const size_t count = TRY(shared->read({reinterpret_cast<uint8_t*>(into.data()), into.size()}));
    progress.done_bytes += count;
    return count;
  };
}

std::string last_component(const std::string& path) {
  std::error_code ignored;
  const fs::path absolute_path = fs::absolute(path, ignored).lexically_normal();
  return absolute_path.has_filename() ? absolute_path.filename()
                                      : absolute_path.parent_path().filename();
}

void warn_of_missing_shards(const client::Stored& stored) {
  if (stored.shards >= stored.code.n) return;
  print_to_stderr(
      "mendcast: stored on only {} of {} nodes (the quorum is {}). Until the missing shards are "
      "backfilled, the data survives the loss of {}; see mendcast status\n",
      stored.shards, stored.code.n, stored.code.write_quorum(),
      counted(stored.losses_survived(), "more node"));
}

Result<client::Stored> put_one(const Session& session, const PutArguments& options) {
  const bool piped = options.path == "-";
  if (piped && !options.name)
    return fail(ErrorKind::invalid,
                "standard input has no name; give one, as in: mendcast put - NAME");
  std::error_code ignored;
  if (!piped && fs::is_directory(options.path, ignored))
    return fail(ErrorKind::invalid, "{} is a folder; store it with: mendcast put -r", options.path);
  File file = piped ? File(Fd(dup(STDIN_FILENO)), "standard input")
                    : TRY(File::open(options.path, O_RDONLY));
  const auto link = TRY(session.link());
  Progress progress("stored");
  progress.total_bytes = TRY(file.size());
  const std::string name = options.name.value_or(last_component(options.path));
  client::Precondition precondition = TRY(client::precondition_for(options.condition, name));
  return client::put_objects(*link, {{client::object_named(name),
                                      read_from(std::move(file), progress),
                                      {},
                                      progress.total_bytes,
                                      std::move(precondition)}});
}

// Uploads a folder's files in batches. A file that cannot be opened, or whose name is not valid, is
// reported and skipped.
class TreeWriter {
 public:
  TreeWriter(client::Link& link, const std::string& folder)
      : link_(link), prefix_(as_prefix(folder)) {}

  Result<> walk(const std::string& folder, const std::string& relative) {
    std::vector<std::string> names;
    if (const Result<> listed =
            list_directory(folder, [&](std::string_view name) { names.emplace_back(name); });
        !listed) {
      if (relative.empty()) return listed.error();
      skip(listed.error());
    }
    std::ranges::sort(names);
    for (const std::string& name : names) {
      const std::string path = fs::path(folder) / name;
      std::error_code ignored;
      const fs::file_status status = fs::symlink_status(path, ignored);
      // Give a large file a batch of its own, because only a single-object put can resume after its
      // nodes restart.
      if (fs::is_regular_file(status) && fs::file_size(path, ignored) >= bytes_per_batch)
        TRY(flush());
      if (fs::is_directory(status)) {
        TRY(walk(path, relative + name + "/"));
      } else if (fs::is_symlink(status) || fs::is_other(status)) {
        print_to_stderr("mendcast: {} is not a regular file, and was skipped\n", escape(path));
      } else if (const Result<> added = add(path, fmt::format("{}{}{}", prefix_, relative, name));
                 !added) {
        skip(added.error());
      }
      if (batch_.size() >= max_batch_files_ || batch_bytes_ >= bytes_per_batch) TRY(flush());
    }
    return {};
  }

  Result<> finish() {
    TRY(flush());
    return queue_.finish();
  }

  uint64_t files = 0;
  uint64_t skipped = 0;
  Progress progress{"stored"};
  /// The result of the batch that tolerates the fewest node losses, if any batch is missing a
  /// shard.
  Guarded<std::optional<client::Stored>> least_redundant;

 private:
  Result<> add(const std::string& path, const std::string& name) {
    if (const Result<> named = check_object_name(name); !named)
      return with_context(path, named.error());
    File file = TRY(File::open(path, O_RDONLY));
    const uint64_t size = TRY(file.size());
    batch_bytes_ += size;
    batch_.push_back({client::object_named(name), read_from(std::move(file), progress), {}, size});
    ++files;
    return {};
  }

  void skip(const Error& error) {
    print_to_stderr("mendcast: {}\n", escape(error.message));
    ++skipped;
  }

  Result<> flush() {
    if (batch_.empty()) return {};
    batch_bytes_ = 0;
    return queue_.add([this, uploads = std::exchange(batch_, {})]() mutable -> Result<> {
      client::Stored stored = TRY(client::put_objects(link_, std::exchange(uploads, {})));
      least_redundant.with([&](std::optional<client::Stored>& least) {
        if (stored.shards < stored.code.n &&
            (!least || stored.losses_survived() < least->losses_survived()))
          least = std::move(stored);
      });
      return {};
    });
  }

  client::Link& link_;
  std::string prefix_;
  // A file stays open from when it is added until its batch is stored. This limit keeps all batches
  // together within half of the process's file descriptors.
  const size_t max_batch_files_ =
      std::min(limits::put_batch_objects, raise_descriptor_limit() / 2 / (batches_in_flight + 1));
  std::vector<client::Upload> batch_;
  uint64_t batch_bytes_ = 0;
  WorkQueue queue_{batches_in_flight};
};

Result<> put_tree(const Session& session, const PutArguments& options) {
  if (options.condition.if_match || options.condition.if_none_match)
    return fail(ErrorKind::invalid,
                "--if-match and --if-none-match apply to one object, and cannot be used with -r");
  const auto link = TRY(session.link());
  auto writer =
      std::make_unique<TreeWriter>(*link, options.name.value_or(last_component(options.path)));
  TRY(writer->walk(options.path, ""));
  TRY(writer->finish());
  const uint64_t files = writer->files, skipped = writer->skipped,
                 bytes = writer->progress.done_bytes;
  const std::optional<client::Stored> least_redundant = writer->least_redundant.copy();
  writer.reset();
  if (least_redundant) warn_of_missing_shards(*least_redundant);
  session.show_totals("stored", files, bytes);
  if (skipped > 0) return fail(ErrorKind::io, "{} could not be stored", counted(skipped, "path"));
  return {};
}

Result<> run(const Session& session, const PutArguments& options) {
  if (options.recursive) return put_tree(session, options);
  const client::Stored stored = TRY(put_one(session, options));
  warn_of_missing_shards(stored);
  session.show(stored.objects[0], [](const pb::Object& object) {
    return fmt::format("stored {}: {}, SHA-256 {}\n", escape(object.name()),
                       format_bytes(content_bytes(object)), to_hex(content_sha256(object)));
  });
  return {};
}

}  // namespace

Command put_command(const Session& session) {
  const auto options = std::make_shared<PutArguments>();
  return {
      .name = "put",
      .summary = "Store a file, standard input or a folder",
      .example =
          "mendcast put report.pdf\n  tar c src | mendcast put - backups/src.tar\n  mendcast put "
          "-r photos albums/2026",
      .options =
          {{"FILE", "", "The file to store, - for standard input, or a folder with -r",
            into(options->path), true},
           {"NAME", "", "The object's name, or a prefix with -r (default: the last part of FILE)",
            into(options->name)},
           {"-r,--recursive", "", "Store a whole folder: FILE/a/b is stored as NAME/a/b",
            into(options->recursive)},
           {"--if-match", "TAG",
            "Store only if the current object has this ETag or SHA-256 ('*': if it exists)",
            into(options->condition.if_match)},
           {"--if-none-match", "TAG",
            "Store unless the current object has this ETag or SHA-256 ('*': unless it exists)",
            into(options->condition.if_none_match)}},
      .run = [&session, options] { return run(session, *options); }};
}

}  // namespace mendcast::cli
