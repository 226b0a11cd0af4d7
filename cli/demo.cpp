// `mendcast demo`, which starts real daemons on loopback, stores a file, kills two nodes, shows
// what their repair cost, and reads the file back.
#include <fcntl.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>

#include "cli/await.h"
#include "cli/local_cluster.h"
#include "cli/session.h"
#include "cli/table.h"
#include "client/get/reader.h"
#include "client/put/writer.h"
#include "common/base/crypto.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/model/states.h"
#include "common/report/round_figures.h"
#include "common/theory/strategy.h"

namespace mendcast::cli {
namespace {

constexpr uint64_t sample_bytes = 64 * MiB;
constexpr Duration step_timeout = 1h;  // the user's file may be large
const std::vector<std::string> nodes_to_kill = {"node3", "node7"};

void say(const std::string& text) {
  Session::print(text + "\n");
  std::fflush(stdout);
}

std::string join_with_spaces(const google::protobuf::RepeatedPtrField<std::string>& all) {
  return join({all.begin(), all.end()}, " ");
}

class Demo {
 public:
  Demo(const LocalCluster& cluster, std::stop_token stop)
      : cluster_(cluster), stop_(std::move(stop)) {}

  Result<> run(const std::optional<File>& file) {
    TRY(cluster_.up({{"fail-after", "1s"}}, code_.r, 1, stop_));
    link_ = TRY(cluster_.link());
    say(fmt::format(
        "1. Started {} nodes and {} spares on loopback. A file can be read from any {} nodes.",
        code_.n, code_.r, code_.k));
    const std::string stored = TRY(store(file));

    TRY(cluster_.kill({nodes_to_kill[0]}));
    const pb::Status waiting = TRY(await_status(
        *link_, step_timeout,
        [](const pb::Status& status) {
          return std::ranges::count(status.nodes(), NodeState::failed, state_of) > 0;
        },
        stop_));
    say(fmt::format("3. kill -9 {}. Repair waits: {}.", nodes_to_kill[0], waiting.activity()));

    TRY(cluster_.kill({nodes_to_kill[1]}));
    TRY(await_health(*link_, 1, step_timeout, stop_));
    const pb::Round round = TRY(link_->rounds()).rounds(0);
    show(round);

    // Read from the newcomers and as few other nodes as possible, to test the rebuilt shards.
    std::vector<std::string> from(round.newcomers().begin(), round.newcomers().end());
    from.insert(from.end(), round.helpers().begin(),
                round.helpers().begin() + (code_.k - std::ssize(from)));
    const std::string fetched = TRY(fetch(from));
    say(fmt::format("5. Fetched the file using only {}.\n   SHA-256 {}", join(from, " "),
                    to_hex(fetched)));
    if (fetched != stored)
      return fail(ErrorKind::corrupt, "the fetched bytes differ from the stored bytes");
    say("   The same bytes.");
    return {};
  }

 private:
  Result<> check_interrupted() const {
    return stop_.stop_requested() ? fail(ErrorKind::unavailable, "interrupted") : Result<>();
  }

  // Stores `file`, or random bytes if there is none, and returns the SHA-256 of the data.
  Result<std::string> store(const std::optional<File>& file) {
    Digest digest;
    uint64_t size = 0;
    const Source source = [&](std::span<std::byte> buffer) -> Result<size_t> {
      TRY(check_interrupted());
      const ByteSpan into(reinterpret_cast<uint8_t*>(buffer.data()), buffer.size());
      const size_t count =
          file ? TRY(file->read(into)) : std::min<uint64_t>(into.size(), sample_bytes - size);
      if (!file) std::copy_n(random_bytes(count).data(), count, into.begin());
      digest.add(into.first(count));
      size += count;
      return count;
    };
    TRY(client::put_object(*link_, {client::object_named("demo"), source}));
    std::string hash = digest.finish();
    say(fmt::format("2. Stored {} of {}.\n   SHA-256 {}", format_bytes(size),
                    file ? escape(file->path()) : "random bytes", to_hex(hash)));
    return hash;
  }

  // Reads the object from the nodes in `from` only, and returns its SHA-256.
  Result<std::string> fetch(const std::vector<std::string>& from) {
    Digest digest;
    TRY(client::get_object(
        client::Directory(*link_, from), "demo", {}, [&](std::span<const std::byte> bytes) {
          digest.add({reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()});
          return check_interrupted();
        }));
    return digest.finish();
  }

  // Prints the round's measured traffic next to the computed traffic of other repair methods.
  void show(const pb::Round& round) const {
    say(fmt::format(
        "4. kill -9 {}. One {} round rebuilt both in {}.\n   helpers    {}\n   newcomers  {}\n",
        nodes_to_kill[1], round.strategy(), format_duration(from_seconds(round.seconds())),
        join_with_spaces(round.helpers()), join_with_spaces(round.newcomers())));
    Table table({"", ">read", ">sent", ">τ", ""});
    const auto add = [&](const char* what, std::optional<uint64_t> read, uint64_t sent,
                         const char* how) {
      table.add({what, read ? format_bytes(*read) : "", format_bytes(sent),
                 fmt::format("{:.3f}", report::tau(round, sent)), how});
    };
    const auto cost = [&](int packets) { return round.data_bytes() * packets / code_.capacity(); };
    const int whole_file = *packets_sent(code_, Strategy::whole_file, code_.r, code_.d);
    add("this round, coded bytes", round.read_bytes(), round.payload_bytes(), "measured");
    add("this round, with all headers", {}, round.wire_bytes(), "measured");
    add("theoretical bound", {}, report::bound_bytes(round), "computed");
    add("cooperative repair", {},
        cost(*packets_sent(code_, Strategy::cooperative, code_.r, code_.d)), "computed");
    add("Reed-Solomon, by multicast", cost(whole_file), cost(whole_file), "computed");
    add("Reed-Solomon, by unicast", cost(whole_file),
        cost(whole_file + (code_.r - 1) * code_.alpha), "computed");
    say(table.text("   ") +
        "   τ is the bytes sent for each newcomer, divided by the file's size.\n");
    if (round.data_bytes() < MiB)
      say("   With a file this small, padding and control messages outweigh the data.\n");
  }

  const LocalCluster& cluster_;
  const std::stop_token stop_;
  const Code code_ = *parse_code(default_code);
  std::unique_ptr<client::Link> link_;
};

Result<> run(const std::string& path) {
  const std::stop_source stop = stop_on_signals();
  std::optional<File> file;
  if (!path.empty()) file = TRY(File::open(path, O_RDONLY));
  std::error_code error;
  if (file && std::filesystem::is_directory(path, error))
    return fail(ErrorKind::invalid, "{} is a folder; give the demo one file", path);
  const char* temporary = std::getenv("TMPDIR");
  std::string directory =
      std::string(temporary != nullptr && *temporary != '\0' ? temporary : "/tmp") +
      "/mendcast-demo-XXXXXX";
  if (mkdtemp(directory.data()) == nullptr) return os_error("make", directory);

  const LocalCluster cluster(directory, false);
  Result<> outcome = Demo(cluster, stop.get_token()).run(file);
  cluster.down();
  std::filesystem::remove_all(directory, error);
  return outcome;
}

}  // namespace

Command demo_command() {
  const auto path = std::make_shared<std::string>();
  return {"demo",
          "Store a file, kill two nodes, watch the repair, and fetch the file",
          "mendcast demo holiday.mp4",
          {{"FILE", "", "The file to store (default: 64 MiB of random bytes)", into(*path)}},
          [path] { return run(*path); }};
}

}  // namespace mendcast::cli
