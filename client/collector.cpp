#include "client/collector.h"

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::client {
namespace {

constexpr size_t problems_shown = 3;

}  // namespace

Collector::Collector(const Directory& directory, pb::Location location, ByteRange range)
    : directory_(directory),
      location_(std::move(location)),
      position_(range.first_byte),
      end_(range.end_byte),
      k_(location_.code().k()),
      mishaps_(location_.places_size()) {
  if (position_ == 0 && end_ == location_.write().object().size()) digest_.emplace();
}

Result<ByteView> Collector::next() {
  if (position_ == end_) return ByteView();
  const pb::Object& object = location_.write().object();
  if (location_.write().id().size() != id_bytes)
    return fail(ErrorKind::corrupt, "the record of '{}' is malformed", escape(object.name()));
  TRY(gather());
  const Striping striping = streams_[0].striping;
  Inputs rows;
  for (const ShardStream& stream : streams_) rows.push_back(stream.rows.data());
  if (digest_) digest_->catch_up();
  decoder_->decode(rows, striping.row_bytes(position_ / striping.stripe_bytes()), data_);

  const size_t skipped = position_ % striping.stripe_bytes();
  const ByteView wanted = ByteView(data_).subspan(
      skipped, std::min<uint64_t>(striping.stripe_bytes() - skipped, end_ - position_));
  position_ += wanted.size();
  if (digest_) digest_->add(wanted);
  if (position_ < end_) return wanted;

  for (ShardStream& stream : streams_) {
    directory_.link().pool().give_back(location_.places(stream.place).address(),
                                       std::move(stream.connection));
  }
  if (!digest_ || digest_->finish() == object.sha256()) return wanted;
  return fail(ErrorKind::corrupt,
              "'{}' decodes to bytes with the wrong SHA-256; run mendcast scrub",
              escape(object.name()));
}

// Leaves the current stripe's rows, checked, in streams that reach full rank.
Result<> Collector::gather() {
  Reasons ruled_out;  // for this stripe
  for (;;) {
    if (!decoder_) replenish(ruled_out);
    if (!decoder_) return shortage(ruled_out);
    std::erase_if(streams_, [&](ShardStream& stream) {
      const Result<> read = read_stripe(stream);
      if (read) return false;
      // A node that was only slow gets a second chance, with more patience.
      if (note_mishap(stream.place, read.error()) > 1 ||
          read.error().kind != ErrorKind::unavailable) {
        ruled_out[stream.place] = read.error().message;
      }
      decoder_.reset();
      return true;
    });
    if (decoder_) return {};
  }
}

Result<> Collector::read_stripe(ShardStream& stream) {
  const uint64_t stripe = position_ / stream.striping.stripe_bytes();
  if (stream.next_stripe > stripe) return {};
  const bool hurried =
      mishaps_[stream.place] == 0 && std::ssize(streams_) < location_.places_size();
  pb::Empty frame;
  TRY(stream.connection->receive(frame, hurried ? limits::read_stall_time : limits::read_open_time,
                                 &stream.rows));
  ++stream.next_stripe;
  if (stream.rows.size() == stream.coefficients.rows() * stream.striping.row_bytes(stripe) &&
      StripeCheck(location_.write().id(), stripe, stream.coefficients.columns())
          .verify(stream.coefficients, stream.rows)) {
    return {};
  }
  return fail(ErrorKind::corrupt, "its shard is damaged");
}

void Collector::replenish(Reasons& ruled_out) {
  if (reaches_rank()) return;
  std::vector<int> candidates;
  for (int place = 0; place < location_.places_size(); ++place) {
    if (!ruled_out.contains(place) && std::ranges::count(streams_, place, &ShardStream::place) == 0)
      candidates.push_back(place);
  }
  std::ranges::stable_sort(candidates, {}, [&](int place) { return mishaps_[place]; });
  const size_t wanted =
      k_ == 0 ? candidates.size() : std::max<ptrdiff_t>(k_ - std::ssize(streams_), 1);
  open_streams(directory_.link(), location_, candidates, wanted, {position_, end_},
               [&](int place, Result<ShardStream> stream) {
                 if (stream && !streams_.empty() &&
                     (stream->striping != streams_[0].striping ||
                      stream->coefficients.rows() != streams_[0].coefficients.rows())) {
                   stream = fail(ErrorKind::corrupt, "its shard is of another code");
                 }
                 if (!stream) {
                   note_mishap(place, stream.error());
                   ruled_out[place] = stream.error().message;
                   return false;
                 }
                 k_ = stream->k;
                 streams_.push_back(*std::move(stream));
                 return reaches_rank();
               });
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

int Collector::note_mishap(int place, const Error& error) {
  const bool shard_is_bad = error.kind == ErrorKind::corrupt || error.kind == ErrorKind::not_found;
  if (shard_is_bad && reported_.insert(place).second)
    directory_.report(location_.write(), location_.places(place));
  return ++mishaps_[place];
}

Error Collector::shortage(const Reasons& ruled_out) const {
  std::vector<std::string> problems;
  for (const auto& [place, problem] : ruled_out) {
    if (problems.size() < problems_shown)
      problems.push_back(location_.places(place).name() + ": " + problem);
  }
  if (ruled_out.size() > problems_shown)
    problems.push_back(fmt::format("and {} more", ruled_out.size() - problems_shown));
  return fail(ErrorKind::unavailable,
              "cannot read '{}': {} up with a good shard, and {} needed; bring back more nodes{}",
              escape(location_.write().object().name()),
              streams_.size() == 1 ? "1 node is" : fmt::format("{} nodes are", streams_.size()),
              k_ > std::ssize(streams_) ? fmt::format("{} are", k_) : "more are",
              problems.empty() ? "" : " (" + join(problems, "; ") + ")");
}

}  // namespace mendcast::client
