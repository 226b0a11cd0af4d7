#include "client/get/shard_stream.h"

namespace mendcast::client {
namespace {

pb::NodeRequest read_request(const ReadSource& source, const pb::Place& place, ByteRange range) {
  pb::NodeRequest request;
  request.set_node(place.node());
  pb::ReadShard& read = *request.mutable_read();
  *read.mutable_slot_generation() = place.slot_generation();
  read.set_write(source.write);
  read.set_first_byte(range.first_byte);
  read.set_end_byte(range.end_byte);
  if (!source.is_pending) return request;
  // A pending shard has no descriptor on disk yet, so the reader supplies one.
  pb::ShardDescriptor& descriptor = *read.mutable_pending_shard();
  *descriptor.mutable_code() = *source.code;
  *descriptor.mutable_slot_generation() = place.slot_generation();
  descriptor.mutable_object()->set_size(source.size);
  descriptor.set_write(source.write);
  descriptor.set_packet_bytes(source.packet_bytes);
  descriptor.set_coefficients(place.coefficients());
  return request;
}

std::optional<Code> parse_if_valid(const pb::Code& message) {
  const Result<Code> code = read_code(message);
  return code ? std::optional(*code) : std::nullopt;
}

}  // namespace

ReadSource ReadSource::committed(pb::Location location) {
  const pb::Write& write = location.write();
  auto& places = *location.mutable_places();
  return {
      .write = write.id(),
      .name = write.object().name(),
      .size = write.object().size(),
      .packet_bytes = write.packet_bytes(),
      .sha256 = write.object().sha256(),
      .code = location.has_code() ? std::optional(location.code()) : std::nullopt,
      .places = {std::make_move_iterator(places.begin()), std::make_move_iterator(places.end())},
      .parsed_code = location.has_code() ? parse_if_valid(location.code()) : std::nullopt};
}

ReadSource ReadSource::pending(const pb::PutTicket& ticket, std::vector<pb::Place> places,
                               uint64_t stripes, size_t stripe_bytes) {
  return {.write = ticket.writes(0),
          .name = "the put so far",
          .size = stripes * stripe_bytes,
          .packet_bytes = ticket.packet_bytes(),
          .code = ticket.code(),
          .places = std::move(places),
          .is_pending = true,
          .parsed_code = parse_if_valid(ticket.code())};
}

bool ReadSource::is_small() const {
  return parsed_code && !is_pending &&
         size <= std::min<uint64_t>(limits::small_put_bytes,
                                    uint64_t{packet_bytes} * parsed_code->columns());
}

ShardStream::ShardStream(Link& link, const ReadSource& source, const pb::Place& place,
                         ByteRange range, std::optional<int> first_packet)
    : link_(link),
      source_(source),
      place_(place),
      range_(range),
      pool_(range.end_byte - range.first_byte <= limits::small_put_bytes ? link.request_pool()
                                                                         : link.transfer_pool()),
      request_(read_request(source, place, range)) {
  if (first_packet) request_.mutable_read()->set_first_packet(*first_packet);
}

ShardStream::~ShardStream() {
  if (connection_ && shape_ && next_stripe_ * shape_->striping.stripe_bytes() >= range_.end_byte)
    pool_.give_back(place_.address(), std::move(connection_));
}

Result<bool> ShardStream::poll(uint64_t position, io::WaitSet& set) {
  if (!connection_ && !dial_ && !small_read_) {
    if (source_.is_small() && link_.small_reads().is_worthwhile()) {
      small_read_ =
          TRY(link_.small_reads().start(place_.address(), std::move(request_), source_.size));
    } else {
      dial_.emplace(pool_, place_.address());
    }
  }
  if (small_read_) return poll_small_read(set);
  if (dial_) {
    std::optional<OpenResult> opened = dial_->poll(set);
    if (!opened) return false;
    dial_.reset();
    connection_ = TRY(*std::move(opened));
    TRY(connection_->stage(request_));
  }
  if (TRY(receive(position))) return true;
  connection_->stream().watch(set);
  return false;
}

Result<bool> ShardStream::poll_small_read(io::WaitSet& set) {
  if (!small_read_->is_done) {
    set.add(small_read_->done);
    return false;
  }
  TRY(small_read_->outcome);
  TRY(accept(small_read_->descriptor));
  rows_ = std::move(small_read_->rows);
  return true;
}

Result<bool> ShardStream::receive(uint64_t position) {
  if (!shape_) {
    pb::ShardDescriptor descriptor;
    const std::optional<Result<>> received = connection_->try_receive(descriptor);
    if (!received) return false;
    TRY(*received);
    TRY(accept(descriptor));
  }
  for (pb::Empty frame; next_stripe_ <= position / shape_.value().striping.stripe_bytes();
       ++next_stripe_) {
    const std::optional<Result<>> received = connection_->try_receive(frame, &rows_);
    if (!received) return false;
    TRY(*received);
  }
  return true;
}

Result<> ShardStream::accept(const pb::ShardDescriptor& descriptor) {
  ShardShape shape = TRY(read_shape(descriptor));
  if (descriptor.write() != source_.write || shape.striping.size != source_.size ||
      shape.striping.packet_bytes != source_.packet_bytes)
    return fail(ErrorKind::corrupt, "its shard does not match the object");
  k_ = static_cast<int>(descriptor.code().k());
  next_stripe_ = range_.first_byte / shape.striping.stripe_bytes();
  shape_ = std::move(shape);
  return {};
}

GetMachine::Measurement ShardStream::measure() const {
  if (!connection_) return {small_read_ ? small_read_->answers->load() : 0};
  const ByteStream::Progress progress = connection_->stream().progress();
  return {progress.bytes, progress.allowance};
}

}  // namespace mendcast::client
