#include "client/put/writer.h"

#include <algorithm>

#include "client/put/put_batch.h"
#include "common/base/exceptions.h"
#include "common/base/units.h"
#include "common/base/version.h"
#include "common/model/multipart.h"

namespace mendcast::client {

// A small put that is waiting to be batched with others.
struct SmallPut {
  const pb::Object& object;
  ByteView data;
  const std::string& required_name;
  std::stop_token stop;
  Time deadline = io::current_deadline();
  std::optional<Result<Stored>> outcome;  // Left empty if the put must be made on its own.
};

namespace {

constexpr size_t first_buffer_bytes = 4 * KiB;
constexpr size_t plain_buffer_bytes = 512 * KiB;

Result<> check_upload(Link& link, const pb::Object& object) {
  TRY(link.check_name(object.name()));
  if (!link.data_keys().is_empty() && link.last_protocol() < protocol::protection &&
      TRY(link.leader_protocol()) < protocol::protection)
    return fail(ErrorKind::conflict,
                "the controller's release cannot store encrypted objects; upgrade it");
  return check_object(object);
}

// Sends a batch up to its commit. It runs under the earliest of its puts' deadlines.
Result<std::unique_ptr<PutBatch>> send_batch(Link& link, pb::PutTicket ticket,
                                             const std::vector<SmallPut*>& puts) {
  auto batch = TRY(PutBatch::adopt(link, std::move(ticket), /*has_all_data=*/true));
  const io::Cancellation scope({}, std::ranges::min(puts, {}, &SmallPut::deadline)->deadline);
  for (const SmallPut* put : puts) {
    if (!put->required_name.empty()) batch->require(put->required_name);
    TRY(batch->send(put->data, &put->object));
  }
  TRY(batch->sync());
  if (!batch->has_reached_all()) link.spare_tickets().discard();
  if (std::ranges::any_of(puts, &std::stop_token::stop_requested, &SmallPut::stop))
    return fail(ErrorKind::unavailable, "the put was cancelled");
  return batch;
}

// Returns true if the controller has refused a batch's commit, and might accept one of its puts.
bool is_worth_retrying_alone(const Error& refusal, bool is_alone, bool had_spare_ticket) {
  using enum ErrorKind;
  const bool may_be_for_one =
      refusal.kind == over_quota || refusal.kind == locked || refusal.kind == invalid;
  return refusal.kind == not_found || (refusal.kind == conflict && had_spare_ticket) ||
         (may_be_for_one && !is_alone);
}

// Stores several small puts as one batch. If the batch does not fit or its transfer fails, each put
// is retried on its own, because a single put needs less space and can resume after a node
// restarts. So is each put if one of them is cancelled, or if the controller refuses the commit. A
// commit that has failed in another way is not retried, because it may have taken effect.
void put_as_batch(Link& link, const std::vector<SmallPut*>& puts) {
  const bool is_alone = puts.size() == 1;
  const auto shield = is_alone ? io::Cancellation({}, Time::max()) : io::Cancellation::suspend();
  const io::Cancellation scope({}, std::ranges::max(puts, {}, &SmallPut::deadline)->deadline);
  pb::BeginPuts wanted;
  wanted.set_count(puts.size());
  for (const SmallPut* put : puts) wanted.set_bytes(wanted.bytes() + put->data.size());
  bool is_final = false;
  // An exception must not escape, because other threads are waiting for this batch.
  const Result<Stored> stored = catch_exceptions([&]() -> Result<Stored> {
    const std::optional<pb::PutTicket> spare =
        link.spare_tickets().take(static_cast<int>(puts.size()));
    Result<pb::PutTicket> ticket = spare ? *spare : link.spare_tickets().request(wanted);
    is_final = (is_alone && !spare) || (!ticket && ticket.error().kind != ErrorKind::no_space);
    const auto batch = TRY(send_batch(link, TRY(std::move(ticket)), puts));
    is_final = true;
    Result<Stored> committed = batch->commit(is_alone ? puts[0]->stop : std::stop_token());
    is_final =
        committed || !is_worth_retrying_alone(committed.error(), is_alone, spare.has_value());
    return committed;
  });
  if (!stored) link.spare_tickets().discard();
  for (size_t i = 0; i < puts.size(); ++i) {
    if (stored) puts[i]->outcome = Stored{{stored->objects[i]}, stored->code, stored->shards};
    if (!stored && is_final) puts[i]->outcome = stored;
  }
}

}  // namespace

pb::Object object_named(const std::string& name, const Metadata& metadata) {
  pb::Object object;
  object.set_name(name);
  object.mutable_metadata()->insert(metadata.begin(), metadata.end());
  return object;
}

Result<std::unique_ptr<Writer>> Writer::begin(Link& link, pb::Object object,
                                              uint64_t expected_bytes, Precondition check,
                                              size_t max_stripe_bytes, Prerequisite prerequisite) {
  TRY(check_upload(link, object));
  auto writer = std::make_unique<Writer>(link, std::move(object), expected_bytes, nullptr);
  writer->check_ = std::move(check);
  writer->prerequisite_ = std::move(prerequisite);
  writer->max_stripe_bytes_ = max_stripe_bytes;
  // A missing prerequisite fails a whole batch, so only one that is likely to exist is left to the
  // commit.
  if (!link.puts().has_seen(writer->prerequisite_.name) ||
      link.last_protocol() < protocol::required_names)
    TRY(writer->establish_prerequisite());
  if (expected_bytes > limits::small_put_bytes) TRY(writer->begin_batch(false));
  return writer;
}

Writer::Writer(Link& link, pb::Object object, uint64_t expected_bytes, PutBatch* batch)
    : link_(link), object_(std::move(object)), expected_bytes_(expected_bytes), batch_(batch) {
  // The records of buckets have no content, and every gateway must be able to read them.
  const bool is_users = !is_reserved(object_.name()) || parse_as<PartKey>(object_.name());
  if (is_users && !link.data_keys().is_empty())
    encryptor_.emplace(std::bind_front(&Writer::append_stored, this));
}

Writer::~Writer() = default;

Result<> Writer::establish_prerequisite() {
  const Prerequisite prerequisite = std::exchange(prerequisite_, {});
  if (!prerequisite.establish) return {};
  Result<> established = prerequisite.establish();
  link_.puts().set_seen(prerequisite.name, static_cast<bool>(established));
  return established;
}

Result<> Writer::begin_batch(bool has_all_data) {
  TRY(establish_prerequisite());
  if (check_) TRY(evaluate_precondition(link_, object_.name(), check_));
  pb::BeginPuts wanted;
  wanted.set_count(1);
  if (const auto upload = parent_upload(object_)) wanted.set_upload(upload->path());
  wanted.set_bytes(std::max<uint64_t>(expected_stored_bytes(), object_.size() + filled_));
  wanted.set_name(object_.name());
  wanted.set_content_bytes(expected_bytes_);
  wanted.set_is_encrypted(encryptor_.has_value());
  wanted.set_max_stripe_bytes(max_stripe_bytes_);
  own_batch_ = TRY(PutBatch::begin(link_, wanted, has_all_data));
  batch_ = own_batch_.get();
  return {};
}

uint64_t Writer::expected_stored_bytes() const {
  return encryptor_ ? encrypted_size(expected_bytes_) : expected_bytes_;
}

Result<ByteSpan> Writer::writable_span() {
  if (filled_ < buffer_.size()) return ByteSpan(buffer_).subspan(filled_);
  if (batch_ == nullptr && filled_ > limits::small_put_bytes) TRY(begin_batch(false));
  const size_t stripe_bytes = batch_ != nullptr ? batch_->stripe_bytes() : 0;
  const size_t max_size = stripe_bytes > 0
                              ? std::max<size_t>(divide_up(filled_, stripe_bytes), 1) * stripe_bytes
                              : limits::small_put_bytes + 1;
  if (batch_ != nullptr && filled_ == max_size) {
    const Result<> sent = batch_->send(digest_buffer(), nullptr);
    sha256_.catch_up();
    md5_.catch_up();
    TRY(sent);
  } else {
    const size_t size = std::min<uint64_t>(
        max_size,
        std::max<uint64_t>({4 * filled_, expected_stored_bytes() + 1, first_buffer_bytes}));
    buffer_.reserve(size);
    buffer_.resize(size);
  }
  return ByteSpan(buffer_).subspan(filled_);
}

// Adds the buffered bytes to the object's digests and size, and returns them. The buffer then
// counts as empty.
ByteView Writer::digest_buffer() {
  const ByteView data = ByteView(buffer_).first(std::exchange(filled_, 0));
  sha256_.add(data);
  if (!encryptor_) md5_.add(data);
  object_.set_size(object_.size() + data.size());
  return data;
}

Result<> Writer::write(ByteView bytes) {
  return encryptor_ ? encryptor_->write(bytes) : append_stored(bytes);
}

Result<> Writer::append_stored(ByteView bytes) {
  for (ByteSpan into = TRY(writable_span()); !bytes.empty(); into = TRY(writable_span())) {
    const size_t count = std::min(into.size(), bytes.size());
    std::copy_n(bytes.begin(), count, into.begin());
    filled_ += count;
    bytes = bytes.subspan(count);
  }
  return {};
}

// Content that is not encrypted is read straight into the buffer.
Result<> Writer::write_all(const Source& source) {
  Bytes plain(!encryptor_ ? 0
              : expected_bytes_ == 0
                  ? plain_buffer_bytes
                  : std::clamp<uint64_t>(expected_bytes_, first_buffer_bytes, plain_buffer_bytes));
  for (size_t count = 1; source && count > 0;) {
    const ByteSpan into = encryptor_ ? ByteSpan(plain) : TRY(writable_span());
    count = TRY(source(std::as_writable_bytes(into)));
    REQUIRE(count <= into.size());
    if (encryptor_) TRY(encryptor_->write(into.first(count)));
    if (!encryptor_) filled_ += count;
  }
  return {};
}

Result<ByteView> Writer::describe(const Finish& finalize) {
  if (encryptor_) TRY(encryptor_->finish(object_));
  const ByteView rest = digest_buffer();
  object_.set_sha256(sha256_.finish());
  if (!encryptor_) object_.set_md5(md5_.finish());
  object_.set_modified_unix_ms(unix_milliseconds());
  if (finalize) TRY(finalize(object_));
  TRY(check_object(object_));
  return rest;
}

Result<> Writer::end(const Finish& finalize) {
  return batch_->send(TRY(describe(finalize)), &object_);
}

// Two kinds of small put are never batched with others. A part or a manifest must go to the group
// of its upload, and a failed precondition must not fail other puts.
Result<Stored> Writer::finish(const Finish& finalize, std::stop_token stop,
                              const std::vector<uint32_t>& unlisted_parts) {
  const ByteView rest = TRY(describe(finalize));
  SmallPut small_put{object_, rest, prerequisite_.name, stop};
  if (batch_ == nullptr && !parent_upload(object_) && !check_)
    link_.puts().small_puts.run(
        small_put, std::bind_front(put_as_batch, std::ref(link_)),
        std::min(Clock::now() + limits::small_put_wait_timeout, small_put.deadline));
  if (small_put.outcome) return *small_put.outcome;
  if (batch_ == nullptr) TRY(begin_batch(true));
  TRY(batch_->send(small_put.data, &object_));
  TRY(batch_->sync());
  return batch_->commit(std::move(stop), check_, unlisted_parts);
}

Result<Stored> put_objects(Link& link, const std::vector<Upload>& uploads) {
  if (uploads.size() == 1) {
    const auto writer =
        TRY(Writer::begin(link, uploads[0].object, uploads[0].expected_bytes, uploads[0].check));
    TRY(writer->write_all(uploads[0].source));
    return writer->finish(uploads[0].finish, uploads[0].stop, uploads[0].unlisted_parts);
  }
  pb::BeginPuts wanted;
  wanted.set_count(uploads.size());
  for (const Upload& upload : uploads) {
    REQUIRE(!upload.check);
    TRY(check_upload(link, upload.object));
    wanted.set_bytes(wanted.bytes() + upload.expected_bytes);
  }
  const auto batch = TRY(PutBatch::begin(link, wanted, /*has_all_data=*/false));
  for (const Upload& upload : uploads) {
    Writer writer(link, upload.object, upload.expected_bytes, batch.get());
    TRY(writer.write_all(upload.source));
    TRY(writer.end(upload.finish));
  }
  TRY(batch->sync());
  return batch->commit();
}

Result<pb::Object> put_object(Link& link, const Upload& upload) {
  return TRY(put_objects(link, {upload})).objects[0];
}

}  // namespace mendcast::client
