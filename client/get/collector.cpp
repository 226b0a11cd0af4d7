#include "client/get/collector.h"

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::client {
namespace {

bool is_unit_row(const Matrix& coefficients, int row, int column) {
  const std::span values(coefficients.row(row), coefficients.columns());
  return values[column] == 1 && std::ranges::count(values, 0) == coefficients.columns() - 1;
}

}  // namespace

Collector::Collector(const Directory& directory, ReadSource source, ByteRange range)
    : directory_(directory),
      source_(std::move(source)),
      position_(range.first_byte),
      end_(range.end_byte) {
  const bool is_whole = position_ == 0 && end_ == source_.size;
  if (is_whole && source_.sha256) digest_.emplace();
  if (!is_whole && position_ < end_)
    fetcher_ = Fetcher::of_uncoded_rows(directory_, source_, range);
  if (!fetcher_) fetcher_ = Fetcher::of_shards(directory_, source_, range);
}

Result<ByteView> Collector::next() {
  if (position_ == end_) return ByteView();
  if (source_.write.size() != id_bytes)
    return fail(ErrorKind::corrupt, "the record of '{}' is malformed", escape(source_.name));
  if (fetcher_->is_uncoded() && !TRY(copy_uncoded_rows()))
    fetcher_ = Fetcher::of_shards(directory_, source_, {position_, end_});
  if (!fetcher_->is_uncoded()) TRY(decode_stripe());

  const size_t stripe_bytes = fetcher_->striping().stripe_bytes(),
               skipped = position_ % stripe_bytes;
  const ByteView wanted = ByteView(data_).subspan(
      skipped, std::min<uint64_t>(stripe_bytes - skipped, end_ - position_));
  position_ += wanted.size();
  if (digest_) digest_->add(wanted);
  if (position_ < end_) return wanted;

  fetcher_.reset();
  if (!digest_ || digest_->finish() == source_.sha256) return wanted;
  return fail(ErrorKind::corrupt,
              "'{}' decodes to bytes with the wrong SHA-256; run mendcast scrub",
              escape(source_.name));
}

// Copies the packets of the current stripe that the range needs to their positions in `data_`.
// Returns false if some of them cannot be had without decoding.
Result<bool> Collector::copy_uncoded_rows() {
  if (!TRY(fetcher_->fetch(position_))) return false;
  const Striping& striping = fetcher_->striping();
  const uint64_t stripe = position_ / striping.stripe_bytes();
  const size_t row_bytes = striping.row_bytes(stripe), packet_bytes = row_bytes - check_bytes;
  const RowRun needed = striping.rows_holding({position_, end_}, stripe, 0, striping.columns);
  data_.resize(striping.columns * packet_bytes);
  int packet = needed.first;
  for (const Fetcher::Rows& rows : fetcher_->rows()) {
    for (int i = 0; i * row_bytes < rows.bytes.size() && packet < needed.first + needed.count;
         ++i) {
      if (!is_unit_row(*rows.coefficients, rows.first_row + i, packet)) continue;
      std::ranges::copy(rows.bytes.subspan(i * row_bytes, packet_bytes),
                        &data_[packet++ * packet_bytes]);
    }
  }
  return packet == needed.first + needed.count;
}

// Decodes the current stripe into `data_`.
Result<> Collector::decode_stripe() {
  for (;; fetcher_->need_one_more()) {
    if (!TRY(fetcher_->fetch(position_))) return decode_valid_rows();
    const std::vector<Fetcher::Rows> shards = fetcher_->rows();
    if (!decoder_ || decoded_shards_ != fetcher_->shard_ids()) {
      std::vector<Matrix> coefficients;
      coefficients.reserve(shards.size());
      for (const Fetcher::Rows& rows : shards) coefficients.push_back(*rows.coefficients);
      decoder_ = StripeDecoder::make(coefficients);
      decoded_shards_ = fetcher_->shard_ids();
    }
    if (!decoder_) continue;
    Inputs inputs;
    for (const Fetcher::Rows& rows : shards) inputs.push_back(rows.bytes.data());
    if (digest_) digest_->catch_up();
    decoder_->decode(inputs, shards[0].bytes.size() / shards[0].coefficients->rows(), data_);
    return {};
  }
}

// The last resort when too few shards are intact: decodes the stripe from those shards together
// with the valid rows of the corrupt ones.
Result<> Collector::decode_valid_rows() {
  ValidRows valid = fetcher_->salvaged_rows();
  if (valid.rows.empty()) return fetcher_->too_few_shards();
  const StripeCheck check(source_.write, position_ / fetcher_->striping().stripe_bytes(),
                          valid.coefficients.columns());
  for (const Fetcher::Rows& rows : fetcher_->rows())
    valid.add(check, *rows.coefficients, rows.bytes);
  const std::optional<StripeDecoder> decoder = StripeDecoder::make({valid.coefficients});
  if (!decoder) return fetcher_->too_few_shards();
  if (digest_) digest_->catch_up();
  decoder->decode({valid.rows.data()}, valid.rows.size() / valid.coefficients.rows(), data_);
  return {};
}

}  // namespace mendcast::client
