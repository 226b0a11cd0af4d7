#include "client/get/fetcher.h"

#include <algorithm>
#include <numeric>

#include "common/base/text.h"

namespace mendcast::client {
namespace {

constexpr size_t problems_shown = 3;

// Returns the places in the order in which they should be read, and the number of those at the end
// that are only a last resort.
std::pair<std::vector<const pb::Place*>, size_t> rank_places(Link& link, const ReadSource& source) {
  const std::set<std::string> avoided = link.slow_nodes().avoided(Clock::now());
  std::vector<const pb::Place*> places;
  places.reserve(source.places.size());
  for (const pb::Place& place : source.places) places.push_back(&place);
  const auto is_sound = [&](const pb::Place* place) {
    return !place->damaged() && !place->slow() && (!source.code || place->live());
  };
  const auto is_quick = [&](const pb::Place* place) {
    return is_sound(place) && !avoided.contains(place->address());
  };
  std::ranges::stable_partition(places, is_sound);
  const size_t last_resorts = std::ranges::stable_partition(places, is_quick).size();
  return {std::move(places), last_resorts};
}

int first_packet_of(const pb::Place& place, const Code& code) {
  return static_cast<int>(std::min<uint32_t>(place.plain_index(), code.k)) * code.rows();
}

}  // namespace

std::unique_ptr<Fetcher> Fetcher::of_shards(const Directory& directory, const ReadSource& source,
                                            ByteRange range) {
  return std::make_unique<Fetcher>(directory, source, range,
                                   rank_places(directory.link(), source).first, false);
}

// A range of more than two stripes needs every uncoded shard, so only its first three are examined.
std::unique_ptr<Fetcher> Fetcher::of_uncoded_rows(const Directory& directory,
                                                  const ReadSource& source, ByteRange range) {
  if (!source.parsed_code || !read_striping(*source.parsed_code, source.size, source.packet_bytes))
    return nullptr;
  const Code& code = *source.parsed_code;
  const Striping striping{source.size, code.columns(), source.packet_bytes};
  const uint64_t first = range.first_byte / striping.stripe_bytes();
  const uint64_t end =
      std::min(first + 3, divide_up<uint64_t>(range.end_byte, striping.stripe_bytes()));
  auto [places, last_resorts] = rank_places(directory.link(), source);
  places.resize(places.size() - last_resorts);
  std::vector<const pb::Place*> chosen;
  for (int index = 0; index < code.k; ++index) {
    bool is_needed = false;
    for (uint64_t stripe = first; stripe < end; ++stripe)
      is_needed = is_needed ||
                  striping.rows_holding(range, stripe, index * code.rows(), code.rows()).count > 0;
    if (!is_needed) continue;
    const auto found = std::ranges::find_if(places, [&](const pb::Place* place) {
      return place->has_plain_index() && std::cmp_equal(place->plain_index(), index);
    });
    if (found == places.end()) return nullptr;
    chosen.push_back(*found);
  }
  return std::make_unique<Fetcher>(directory, source, range, std::move(chosen), true);
}

Fetcher::Fetcher(const Directory& directory, const ReadSource& source, ByteRange range,
                 std::vector<const pb::Place*> places, bool is_uncoded)
    : directory_(directory),
      source_(source),
      range_(range),
      places_(std::move(places)),
      is_uncoded_(is_uncoded),
      small_get_(source.is_small() ? directory.link().small_reads().enter() : nullptr),
      machine_(places_.size(),
               is_uncoded           ? places_.size()
               : source.parsed_code ? source.parsed_code->k
                                    : 1,
               directory.link().allowance(), Clock::now()),
      streams_(places_.size()),
      runs_(places_.size()),
      stream_ids_(places_.size()),
      k_(source.parsed_code ? source.parsed_code->k : 0),
      shard_rows_(source.parsed_code ? source.parsed_code->rows() : 0) {
  if (source.parsed_code && source.packet_bytes > 0)
    striping_ = {source.size, source.parsed_code->columns(), source.packet_bytes};
}

Fetcher::~Fetcher() {
  const Time now = Clock::now();
  machine_.advance(0, now);
  for (size_t node = 0; node < places_.size(); ++node) {
    if (streams_[node])
      directory_.link().slow_nodes().add_lag(places_[node]->address(), machine_.lag_of(node), now);
  }
}

Result<bool> Fetcher::fetch(uint64_t position) {
  using Kind = GetMachine::Step::Kind;
  if (std::exchange(range_.first_byte, position) != position) {
    machine_.advance(uint64_t{source_.packet_bytes} * shard_rows_, Clock::now());
    salvaged_rows_ = {};
    problems_.clear();
    io::yield();
  }
  while (!io::is_cancelled()) {
    io::WaitSet set;
    poll_streams(set);
    if (Clock::now() >= machine_.next_sample_time()) sample();
    GetMachine::Step step = machine_.next();
    if (step.kind == Kind::decode) return true;
    if (step.kind == Kind::give_up) return false;
    for (size_t node = 0; is_uncoded_ && node < places_.size(); ++node) {
      if (problems_.contains(node)) return false;
      if (!machine_.is_straggler(node)) continue;
      directory_.link().slow_nodes().avoid(places_[node]->address(), Clock::now());
      return false;
    }
    if (step.kind == Kind::wait && !set.add(machine_.next_sample_time()).wait()) break;
    for (; step.kind < Kind::wait; step = machine_.next()) perform(step);
  }
  return io::cancelled_error();
}

void Fetcher::poll_streams(io::WaitSet& set) {
  for (size_t node = 0; node < streams_.size(); ++node) {
    if (!streams_[node] || machine_.has_stripe(node)) continue;
    const Result<bool> has_rows = streams_[node]->poll(range_.first_byte, set);
    if (has_rows && !*has_rows) continue;
    const Result<> valid = has_rows ? verify(node) : has_rows.error();
    if (!valid) on_failure(node, valid.error());
    if (valid) machine_.on_stripe(node);
  }
}

// A node of an earlier release sends all its rows, even if it was asked for some.
Result<> Fetcher::verify(size_t node) {
  const ShardStream& stream = *streams_[node];
  const ShardShape& shape = stream.shape().value();
  if (k_ == 0) {
    machine_.set_needed(k_ = stream.k());
    shard_rows_ = shape.coefficients.rows();
    striping_ = shape.striping;
  }
  if (shape.striping != striping_ || shape.coefficients.rows() != shard_rows_)
    return fail(ErrorKind::corrupt, "its shard uses a different code");
  const uint64_t stripe = range_.first_byte / shape.striping.stripe_bytes();
  const size_t row_bytes = shape.striping.row_bytes(stripe);
  const StripeCheck check(source_.write, stripe, shape.striping.columns);
  const auto damaged = [] { return fail(ErrorKind::corrupt, "its shard is damaged"); };
  RowRun& run = runs_[node] = {0, shard_rows_};
  if (stream.rows().size() == shard_rows_ * row_bytes) {
    if (check.verify(shape.coefficients, stream.rows())) return {};
    salvaged_rows_.add(check, shape.coefficients, stream.rows());
    return damaged();
  }
  if (!is_uncoded_) return damaged();
  run = shape.striping.rows_holding(
      range_, stripe, first_packet_of(*places_[node], source_.parsed_code.value()), shard_rows_);
  std::vector<int> indices(run.count);
  std::iota(indices.begin(), indices.end(), run.first);
  if (stream.rows().size() != run.count * row_bytes) return damaged();
  return run.count == 0 || check.verify(shape.coefficients.select(indices), stream.rows())
             ? Result<>()
             : damaged();
}

void Fetcher::on_failure(size_t node, const Error& error) {
  const bool has_answered = streams_[node]->shape().has_value();
  streams_[node].reset();
  problems_[node] = error.message;
  machine_.on_failure(node, has_answered && error.kind == ErrorKind::unavailable);
  const bool is_shard_bad = error.kind == ErrorKind::corrupt || error.kind == ErrorKind::not_found;
  if (is_shard_bad && reported_.insert(node).second)
    directory_.report(source_.write, *places_[node]);
}

void Fetcher::perform(const GetMachine::Step& step) {
  using Kind = GetMachine::Step::Kind;
  const pb::Place& place = *places_[step.node];
  std::unique_ptr<ShardStream>& stream = streams_[step.node];
  if (step.kind == Kind::time_out)
    return on_failure(step.node, timeout_error(limits::shard_read_timeout));
  if (step.kind == Kind::open) {
    stream_ids_[step.node] = ++last_stream_id_;
    stream = std::make_unique<ShardStream>(
        directory_.link(), source_, place, range_,
        is_uncoded_ ? std::optional(first_packet_of(place, source_.parsed_code.value()))
                    : std::nullopt);
    return;
  }
  // A node that has not answered at all is left to the controller's health checks.
  const bool has_answered = std::exchange(stream, nullptr)->shape().has_value();
  if (step.kind != Kind::drop_straggler) return;
  directory_.link().slow_nodes().avoid(place.address(), Clock::now());
  if (has_answered) directory_.report_slow(place);
}

void Fetcher::sample() {
  std::vector<GetMachine::Measurement> measurements;
  measurements.reserve(streams_.size());
  for (const auto& stream : streams_)
    measurements.push_back(stream ? stream->measure() : GetMachine::Measurement());
  machine_.on_sample(measurements, Clock::now());
}

std::vector<Fetcher::Rows> Fetcher::rows() const {
  std::vector<Rows> all;
  for (size_t node = 0; node < streams_.size(); ++node) {
    if (!machine_.has_stripe(node)) continue;
    all.push_back(
        {&streams_[node]->shape().value().coefficients, streams_[node]->rows(), runs_[node].first});
  }
  return all;
}

std::vector<uint64_t> Fetcher::shard_ids() const {
  std::vector<uint64_t> ids;
  for (size_t node = 0; node < streams_.size(); ++node) {
    if (machine_.has_stripe(node)) ids.push_back(stream_ids_[node]);
  }
  return ids;
}

Error Fetcher::too_few_shards() const {
  std::vector<std::string> problems;
  for (const auto& [node, problem] : problems_) {
    if (problems.size() < problems_shown)
      problems.push_back(places_[node]->name() + ": " + problem);
  }
  if (problems_.size() > problems_shown)
    problems.push_back(fmt::format("and {} more", problems_.size() - problems_shown));
  const auto good = std::ssize(rows());
  return fail(ErrorKind::unavailable,
              "cannot read '{}': {} up with a good shard, and {} needed; bring back more nodes{}",
              escape(source_.name), good == 1 ? "1 node is" : fmt::format("{} nodes are", good),
              k_ > good ? fmt::format("{} are", k_) : "more are",
              problems.empty() ? "" : " (" + join(problems, "; ") + ")");
}

}  // namespace mendcast::client
