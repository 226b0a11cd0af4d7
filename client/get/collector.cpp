#include "client/get/collector.h"

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::client {
namespace {

constexpr size_t problems_shown = 3;
constexpr int max_stalls = 2;

}  // namespace

Collector::Collector(const Directory& directory, ReadSource source, ByteRange range)
    : directory_(directory),
      source_(std::move(source)),
      position_(range.first_byte),
      end_(range.end_byte),
      k_(source_.code ? source_.code->k() : 0),
      failures_(source_.places.size()) {
  if (!source_.is_pending && position_ == 0 && end_ == source_.size) digest_.emplace();
}

Result<ByteView> Collector::next() {
  if (position_ == end_) return ByteView();
  if (source_.write.size() != id_bytes)
    return fail(ErrorKind::corrupt, "the record of '{}' is malformed", escape(source_.name));
  TRY(decode_stripe());

  const size_t skipped = position_ % stripe_bytes_;
  const ByteView wanted = ByteView(data_).subspan(
      skipped, std::min<uint64_t>(stripe_bytes_ - skipped, end_ - position_));
  position_ += wanted.size();
  if (digest_) digest_->add(wanted);
  if (position_ < end_) return wanted;

  for (ShardStream& stream : streams_) {
    directory_.link().pool().give_back(source_.places[stream.place].address(),
                                       std::move(stream.connection));
  }
  if (!digest_ || digest_->finish() == source_.sha256) return wanted;
  return fail(ErrorKind::corrupt,
              "'{}' decodes to bytes with the wrong SHA-256; run mendcast scrub",
              escape(source_.name));
}

// Decodes the current stripe into `data_`.
Result<> Collector::decode_stripe() {
  Reasons ruled_out;  // The places that cannot be used for this stripe.
  salvaged_rows_ = {};
  drop_slow_stream();
  do {
    if (!decoder_) open_more_streams(ruled_out);
    if (!decoder_) return decode_valid_rows(ruled_out);
    std::erase_if(streams_, [&](ShardStream& stream) {
      const Result<> read = read_stripe(stream);
      if (read) return false;
      // A node that only timed out gets a second chance, with a longer timeout.
      if (record_failure(stream.place, read.error()) > 1 ||
          read.error().kind != ErrorKind::unavailable) {
        ruled_out[stream.place] = read.error().message;
      }
      decoder_.reset();
      return true;
    });
  } while (!decoder_);

  Inputs rows;
  for (const ShardStream& stream : streams_) rows.push_back(stream.rows.data());
  if (digest_) digest_->catch_up();
  decoder_->decode(rows, streams_[0].striping.row_bytes(position_ / stripe_bytes_), data_);
  return {};
}

// The last resort when too few shards are intact: decodes the stripe from those shards together
// with the valid rows of the corrupt ones.
Result<> Collector::decode_valid_rows(const Reasons& ruled_out) {
  if (salvaged_rows_.rows.empty()) return too_few_shards(ruled_out);
  std::erase_if(streams_, [&](ShardStream& stream) { return !read_stripe(stream); });
  const StripeCheck check(source_.write, position_ / stripe_bytes_,
                          salvaged_rows_.coefficients.columns());
  for (const ShardStream& stream : streams_)
    salvaged_rows_.add(check, stream.coefficients, stream.rows);
  const std::optional<StripeDecoder> decoder = StripeDecoder::make({salvaged_rows_.coefficients});
  if (!decoder) return too_few_shards(ruled_out);
  if (digest_) digest_->catch_up();
  decoder->decode({salvaged_rows_.rows.data()},
                  salvaged_rows_.rows.size() / salvaged_rows_.coefficients.rows(), data_);
  return {};
}

Result<> Collector::read_stripe(ShardStream& stream) {
  const uint64_t stripe = position_ / stream.striping.stripe_bytes();
  if (stream.next_stripe > stripe) return {};
  const bool use_short_timeout =
      failures_[stream.place] == 0 && std::ssize(streams_) < std::ssize(source_.places);
  const Time began = Clock::now();
  // If several nodes have stalled, the bottleneck is the reader's own link, so the deadline for the
  // whole frame no longer applies.
  if (use_short_timeout && stalls_ < max_stalls)
    stream.connection->stream().set_deadline(began + limits::read_stall_timeout);
  pb::Empty frame;
  const Result<> received = stream.connection->receive(
      frame, use_short_timeout ? limits::read_stall_timeout : limits::shard_open_timeout,
      &stream.rows);
  stream.connection->stream().set_deadline(Time::max());
  record_wait(stream.place, received ? stream.rows.size() : 0,
              Clock::now() - began + std::exchange(stream.opening_time, {}));
  stalls_ += !received && Clock::now() >= began + limits::read_stall_timeout ? 1 : 0;
  TRY(received);

  ++stream.next_stripe;
  const StripeCheck check(source_.write, stripe, stream.coefficients.columns());
  if (stream.rows.size() == stream.coefficients.rows() * stream.striping.row_bytes(stripe)) {
    if (check.verify(stream.coefficients, stream.rows)) return {};
    salvaged_rows_.add(check, stream.coefficients, stream.rows);
  }
  return fail(ErrorKind::corrupt, "its shard is damaged");
}

void Collector::record_wait(int place, uint64_t bytes, Duration waited) {
  const std::vector<pb::Place> slow = directory_.link().read_pace().with([&](ReadPace& pace) {
    return pace.record(source_.places[place], bytes, waited, k_, Clock::now());
  });
  for (const pb::Place& slow_place : slow) directory_.report_slow(slow_place);
}

// Returns a sort key in which lower is better: whether the node should be used only as a last
// resort, and its slowness penalty.
std::pair<bool, double> Collector::preference_of(int place) const {
  const pb::Place& info = source_.places[place];
  return {info.damaged() || info.slow() || (source_.code && !info.live()),
          directory_.link().read_pace().with(
              [&](ReadPace& pace) { return pace.penalty(info.address(), Clock::now()); })};
}

// Closes at most one stream from a slow node, if a much faster node is available to replace it.
void Collector::drop_slow_stream() {
  for (auto stream = streams_.begin(); stream != streams_.end(); ++stream) {
    const double penalty = preference_of(stream->place).second;
    for (int other = 0; penalty > 0 && other < std::ssize(source_.places); ++other) {
      if (failures_[other] > failures_[stream->place] ||
          std::ranges::count(streams_, other, &ShardStream::place) > 0 ||
          preference_of(other) >= std::pair(false, penalty / 2))
        continue;
      streams_.erase(stream);
      return decoder_.reset();
    }
  }
}

// Opens more streams, best candidates first, until they have full rank or no candidate is left.
void Collector::open_more_streams(Reasons& ruled_out) {
  if (reaches_rank()) return;
  std::vector<int> candidates;
  for (int place = 0; place < std::ssize(source_.places); ++place) {
    if (!ruled_out.contains(place) && std::ranges::count(streams_, place, &ShardStream::place) == 0)
      candidates.push_back(place);
  }
  std::map<int, std::pair<int, std::pair<bool, double>>> preferences;
  for (const int place : candidates) preferences[place] = {failures_[place], preference_of(place)};
  std::ranges::stable_sort(candidates, {}, [&](int place) { return preferences[place]; });
  const size_t wanted =
      k_ == 0 ? candidates.size() : std::max<ptrdiff_t>(k_ - std::ssize(streams_), 1);
  const Time began = Clock::now();
  Time last_answer = began;
  std::set<int> unanswered(candidates.begin(),
                           candidates.begin() + std::min(wanted, candidates.size()));
  open_streams(directory_.link(), source_, candidates, wanted, {position_, end_},
               [&](int place, Result<ShardStream> stream) {
                 const Duration waited = Clock::now() - std::exchange(last_answer, Clock::now());
                 if (unanswered.erase(place) > 0 && stream) stream->opening_time = waited;
                 if (stream && stripe_bytes_ > 0 &&
                     (stream->striping.stripe_bytes() != stripe_bytes_ ||
                      (!streams_.empty() &&
                       stream->coefficients.rows() != streams_[0].coefficients.rows()))) {
                   stream = fail(ErrorKind::corrupt, "its shard uses a different code");
                 }
                 if (!stream) {
                   record_failure(place, stream.error());
                   ruled_out[place] = stream.error().message;
                   return false;
                 }
                 k_ = stream->k;
                 stripe_bytes_ = stream->striping.stripe_bytes();
                 streams_.push_back(*std::move(stream));
                 return reaches_rank();
               });
  if (Clock::now() < began + limits::read_hedge_delay) return;
  for (const int place : unanswered) record_wait(place, 0, Clock::now() - began);
}

// Tries to build `decoder_` from the open streams. Returns true if they have full rank.
bool Collector::reaches_rank() {
  if (streams_.empty() ||
      std::ssize(streams_) * streams_[0].coefficients.rows() < streams_[0].coefficients.columns())
    return false;
  std::vector<Matrix> coefficients;
  coefficients.reserve(streams_.size());
  for (const ShardStream& stream : streams_) coefficients.push_back(stream.coefficients);
  decoder_ = StripeDecoder::make(coefficients);
  return decoder_.has_value();
}

// Reports a bad shard to the controller, once. Returns how many times this place has failed.
int Collector::record_failure(int place, const Error& error) {
  const bool shard_is_bad = error.kind == ErrorKind::corrupt || error.kind == ErrorKind::not_found;
  if (shard_is_bad && reported_.insert(place).second)
    directory_.report(source_.write, source_.places[place]);
  return ++failures_[place];
}

Error Collector::too_few_shards(const Reasons& ruled_out) const {
  std::vector<std::string> problems;
  for (const auto& [place, problem] : ruled_out) {
    if (problems.size() < problems_shown)
      problems.push_back(source_.places[place].name() + ": " + problem);
  }
  if (ruled_out.size() > problems_shown)
    problems.push_back(fmt::format("and {} more", ruled_out.size() - problems_shown));
  return fail(ErrorKind::unavailable,
              "cannot read '{}': {} up with a good shard, and {} needed; bring back more nodes{}",
              escape(source_.name),
              streams_.size() == 1 ? "1 node is" : fmt::format("{} nodes are", streams_.size()),
              k_ > std::ssize(streams_) ? fmt::format("{} are", k_) : "more are",
              problems.empty() ? "" : " (" + join(problems, "; ") + ")");
}

}  // namespace mendcast::client
