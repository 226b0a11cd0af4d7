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

// Leaves the current stripe in `data_`.
Result<> Collector::decode_stripe() {
  Reasons ruled_out;  // for this stripe
  spared_rows_ = {};
  drop_slow_stream();
  do {
    if (!decoder_) replenish(ruled_out);
    if (!decoder_) return decode_valid_rows(ruled_out);
    std::erase_if(streams_, [&](ShardStream& stream) {
      const Result<> read = read_stripe(stream);
      if (read) return false;
      // A node that was only slow gets a second chance, with more patience.
      if (note_failure(stream.place, read.error()) > 1 ||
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

Result<> Collector::decode_valid_rows(const Reasons& ruled_out) {
  if (spared_rows_.rows.empty()) return shortage(ruled_out);
  std::erase_if(streams_, [&](ShardStream& stream) { return !read_stripe(stream); });
  const StripeCheck check(source_.write, position_ / stripe_bytes_,
                          spared_rows_.coefficients.columns());
  for (const ShardStream& stream : streams_)
    spared_rows_.add(check, stream.coefficients, stream.rows);
  const std::optional<StripeDecoder> decoder = StripeDecoder::make({spared_rows_.coefficients});
  if (!decoder) return shortage(ruled_out);
  if (digest_) digest_->catch_up();
  decoder->decode({spared_rows_.rows.data()},
                  spared_rows_.rows.size() / spared_rows_.coefficients.rows(), data_);
  return {};
}

Result<> Collector::read_stripe(ShardStream& stream) {
  const uint64_t stripe = position_ / stream.striping.stripe_bytes();
  if (stream.next_stripe > stripe) return {};
  const bool hurried =
      failures_[stream.place] == 0 && std::ssize(streams_) < std::ssize(source_.places);
  const Time began = Clock::now();
  // If several are that slow, it is the reader's own link.
  if (hurried && stalls_ < max_stalls)
    stream.connection->stream().set_deadline(began + limits::read_stall_time);
  pb::Empty frame;
  const Result<> received = stream.connection->receive(
      frame, hurried ? limits::read_stall_time : limits::read_open_time, &stream.rows);
  stream.connection->stream().set_deadline(Time::max());
  note_wait(stream.place, received ? stream.rows.size() : 0,
            Clock::now() - began + std::exchange(stream.opening_time, {}));
  stalls_ += !received && Clock::now() >= began + limits::read_stall_time ? 1 : 0;
  TRY(received);

  ++stream.next_stripe;
  const StripeCheck check(source_.write, stripe, stream.coefficients.columns());
  if (stream.rows.size() == stream.coefficients.rows() * stream.striping.row_bytes(stripe)) {
    if (check.verify(stream.coefficients, stream.rows)) return {};
    spared_rows_.add(check, stream.coefficients, stream.rows);
  }
  return fail(ErrorKind::corrupt, "its shard is damaged");
}

void Collector::note_wait(int place, uint64_t bytes, Duration waited) {
  const std::vector<pb::Place> slow = directory_.link().read_pace().with([&](ReadPace& pace) {
    return pace.note(source_.places[place], bytes, waited, k_, Clock::now());
  });
  for (const pb::Place& one : slow) directory_.report_slow(one);
}

// Whether it is a last resort, and its penalty.
std::pair<bool, double> Collector::rank_of(int place) const {
  const pb::Place& own = source_.places[place];
  return {own.damaged() || own.slow() || (source_.code && !own.live()),
          directory_.link().read_pace().with(
              [&](ReadPace& pace) { return pace.penalty(own.address(), Clock::now()); })};
}

void Collector::drop_slow_stream() {
  for (auto stream = streams_.begin(); stream != streams_.end(); ++stream) {
    const double penalty = rank_of(stream->place).second;
    for (int other = 0; penalty > 0 && other < std::ssize(source_.places); ++other) {
      if (failures_[other] > failures_[stream->place] ||
          std::ranges::count(streams_, other, &ShardStream::place) > 0 ||
          rank_of(other) >= std::pair(false, penalty / 2))
        continue;
      streams_.erase(stream);
      return decoder_.reset();
    }
  }
}

void Collector::replenish(Reasons& ruled_out) {
  if (reaches_rank()) return;
  std::vector<int> candidates;
  for (int place = 0; place < std::ssize(source_.places); ++place) {
    if (!ruled_out.contains(place) && std::ranges::count(streams_, place, &ShardStream::place) == 0)
      candidates.push_back(place);
  }
  std::map<int, std::pair<int, std::pair<bool, double>>> ranks;
  for (const int place : candidates) ranks[place] = {failures_[place], rank_of(place)};
  std::ranges::stable_sort(candidates, {}, [&](int place) { return ranks[place]; });
  const size_t wanted =
      k_ == 0 ? candidates.size() : std::max<ptrdiff_t>(k_ - std::ssize(streams_), 1);
  const Time began = Clock::now();
  Time last_answer = began;
  std::set<int> silent(candidates.begin(),
                       candidates.begin() + std::min(wanted, candidates.size()));
  open_streams(directory_.link(), source_, candidates, wanted, {position_, end_},
               [&](int place, Result<ShardStream> stream) {
                 const Duration waited = Clock::now() - std::exchange(last_answer, Clock::now());
                 if (silent.erase(place) > 0 && stream) stream->opening_time = waited;
                 if (stream && stripe_bytes_ > 0 &&
                     (stream->striping.stripe_bytes() != stripe_bytes_ ||
                      (!streams_.empty() &&
                       stream->coefficients.rows() != streams_[0].coefficients.rows()))) {
                   stream = fail(ErrorKind::corrupt, "its shard is of another code");
                 }
                 if (!stream) {
                   note_failure(place, stream.error());
                   ruled_out[place] = stream.error().message;
                   return false;
                 }
                 k_ = stream->k;
                 stripe_bytes_ = stream->striping.stripe_bytes();
                 streams_.push_back(*std::move(stream));
                 return reaches_rank();
               });
  if (Clock::now() < began + limits::read_hedge_time) return;
  for (const int place : silent) note_wait(place, 0, Clock::now() - began);
}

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

int Collector::note_failure(int place, const Error& error) {
  const bool shard_is_bad = error.kind == ErrorKind::corrupt || error.kind == ErrorKind::not_found;
  if (shard_is_bad && reported_.insert(place).second)
    directory_.report(source_.write, source_.places[place]);
  return ++failures_[place];
}

Error Collector::shortage(const Reasons& ruled_out) const {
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
