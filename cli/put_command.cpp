// mendcast put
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
constexpr size_t batches_in_flight = 3;  // one codes while others wait for syncs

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

std::string last_part(const std::string& path) {
  std::error_code unknown;
  const fs::path whole = fs::absolute(path, unknown).lexically_normal();
  return whole.has_filename() ? whole.filename() : whole.parent_path().filename();
}

void warn_of_missing_shards(const client::Stored& stored) {
  if (stored.shards >= stored.code.n) return;
  print_to_stderr(
      "mendcast: stored on only {} of {} nodes (the quorum is {}). Until the other shards are "
      "filled in, it survives the loss of {}; see mendcast status\n",
      stored.shards, stored.code.n, stored.code.write_quorum(),
      counted(stored.losses_survived(), "more node"));
}

Result<client::Stored> put_one(const Session& session, const PutArguments& options) {
  const bool piped = options.path == "-";
  if (piped && !options.name)
    return fail(ErrorKind::invalid,
                "standard input has no name; give one, as in: mendcast put - NAME");
  std::error_code unknown;
  if (!piped && fs::is_directory(options.path, unknown))
    return fail(ErrorKind::invalid, "{} is a folder; store it with: mendcast put -r", options.path);
  File file = piped ? File(Fd(dup(STDIN_FILENO)), "standard input")
                    : TRY(File::open(options.path, O_RDONLY));
  const auto link = TRY(session.link());
  Progress progress("stored");
  progress.total_bytes = TRY(file.size());
  const std::string name = options.name.value_or(last_part(options.path));
  client::Precondition check = TRY(client::precondition_for(options.condition, name));
  return client::put_objects(*link, {{client::object_named(name),
                                      read_from(std::move(file), progress),
                                      {},
                                      progress.total_bytes,
                                      std::move(check)}});
}

// Stores a folder's files in batches. One that cannot be stored is named, and stops no other.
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
      std::error_code unknown;
      const fs::file_status status = fs::symlink_status(path, unknown);
      // Only a put of one object outlasts the restart of its nodes.
      if (fs::is_regular_file(status) && fs::file_size(path, unknown) >= bytes_per_batch)
        TRY(flush());
      if (fs::is_directory(status)) {
        TRY(walk(path, relative + name + "/"));
      } else if (fs::is_symlink(status) || fs::is_other(status)) {
        print_to_stderr("mendcast: {} is not a plain file, and is left out\n", escape(path));
      } else if (const Result<> added = add(path, fmt::format("{}{}{}", prefix_, relative, name));
                 !added) {
        skip(added.error());
      }
      if (batch_.size() >= batch_files_ || batch_bytes_ >= bytes_per_batch) TRY(flush());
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
  /// Of the batches that lack a shard.
  Guarded<std::optional<client::Stored>> min_redundant;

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
      min_redundant.with([&](std::optional<client::Stored>& least) {
        if (stored.shards < stored.code.n &&
            (!least || stored.losses_survived() < least->losses_survived()))
          least = std::move(stored);
      });
      return {};
    });
  }

  client::Link& link_;
  std::string prefix_;
  // They are open from when they are added, and those of all batches get half of the descriptors.
  const size_t batch_files_ =
      std::min(limits::put_batch_objects, raise_descriptor_limit() / 2 / (batches_in_flight + 1));
  std::vector<client::Upload> batch_;
  uint64_t batch_bytes_ = 0;
  WorkQueue queue_{batches_in_flight};
};

Result<> put_tree(const Session& session, const PutArguments& options) {
  if (options.condition.if_match || options.condition.if_none_match)
    return fail(ErrorKind::invalid,
                "a condition is for one object; leave out -r, or the condition");
  const auto link = TRY(session.link());
  auto writer = std::make_unique<TreeWriter>(*link, options.name.value_or(last_part(options.path)));
  TRY(writer->walk(options.path, ""));
  TRY(writer->finish());
  const uint64_t files = writer->files, skipped = writer->skipped,
                 bytes = writer->progress.done_bytes;
  const std::optional<client::Stored> min_redundant = writer->min_redundant.copy();
  writer.reset();
  if (min_redundant) warn_of_missing_shards(*min_redundant);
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
                       format_bytes(object.size()), to_hex(object.sha256()));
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
      .options = {{"FILE", "", "A file, - for standard input, or with -r a folder",
                   into(options->path), true},
                  {"NAME", "",
                   "The object's name, or with -r the prefix (default: the last part of FILE)",
                   into(options->name)},
                  {"-r,--recursive", "", "Store DIR/a/b as PREFIX/a/b", into(options->recursive)},
                  {"--if-match", "TAG",
                   "Only in place of the object with this ETag or SHA-256, or with '*' of any",
                   into(options->condition.if_match)},
                  {"--if-none-match", "TAG",
                   "Not in place of that object; with '*', only if the name is free",
                   into(options->condition.if_none_match)}},
      .run = [&session, options] { return run(session, *options); }};
}

}  // namespace mendcast::cli
