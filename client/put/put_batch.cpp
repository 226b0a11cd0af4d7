#include "client/put/put_batch.h"

#include <set>

#include "common/model/convert.h"
#include "common/model/versions.h"

namespace mendcast::client {
namespace {

constexpr Duration abort_pause = 5s;
constexpr Duration cancelled_abort_timeout = 500ms;

Error malformed_ticket() {
  return fail(ErrorKind::corrupt, "the controller's ticket is malformed");
}

Result<std::vector<Matrix>> read_coefficients(const pb::PutTicket& ticket, const Code& code) {
  TRY(read_striping(code, 0, ticket.packet_bytes()));
  std::vector<Matrix> coefficients;
  for (const pb::Place& place : ticket.places())
    coefficients.push_back(TRY(read_matrix(place.coefficients(), code.rows(), code.columns())));
  if (coefficients.empty() || ticket.writes().empty()) return malformed_ticket();
  return coefficients;
}

}  // namespace

Result<std::unique_ptr<PutBatch>> PutBatch::begin(Link& link, const pb::BeginPuts& wanted,
                                                  bool has_all_data) {
  pb::ControllerRequest request;
  *request.mutable_begin_puts() = wanted;
  auto ticket = TRY(link.ask<pb::PutTicket>(request));
  if (std::cmp_not_equal(ticket.writes_size(), wanted.count())) return malformed_ticket();
  // A writer that is short of memory does not broadcast, because that buffers several stripes.
  if (wanted.max_stripe_bytes() > 0) ticket.clear_multicast();
  return adopt(link, std::move(ticket), has_all_data);
}

Result<std::unique_ptr<PutBatch>> PutBatch::adopt(Link& link, pb::PutTicket ticket,
                                                  bool has_all_data) {
  io::EventLoop* const loop =
      has_all_data || io::is_in_coroutine() ? nullptr : TRY(link.loops().next());
  const Code code = TRY(read_code(ticket.code()));
  std::vector<Matrix> coefficients = TRY(read_coefficients(ticket, code));
  auto batch = std::make_unique<PutBatch>(link, std::move(ticket), code);
  batch->nodes_ = TRY(FanOut::start(link, has_all_data ? link.request_pool() : link.transfer_pool(),
                                    loop, batch->ticket_, code, std::move(coefficients)));
  batch->renewer_ =
      TRY(io::Coroutine::start(std::bind_front(&PutBatch::renew_lease, batch.get()), loop));
  return batch;
}

// A put that has been cancelled is aborted too, but its caller is not kept waiting for long.
PutBatch::~PutBatch() {
  renewer_ = {};
  if (is_committed_) return;
  pb::ControllerRequest request;
  *request.mutable_abort_puts()->mutable_writes() = ticket_.writes();
  for (const Id& node : nodes_ ? nodes_->unreached() : std::vector<Id>())
    request.mutable_abort_puts()->add_unreachable_nodes(node);
  nodes_.reset();
  const Time deadline =
      io::is_cancelled() ? Clock::now() + cancelled_abort_timeout : io::current_deadline();
  const auto shield = io::Cancellation::suspend();
  const io::Cancellation scope({}, deadline);
  std::atomic<Time>& not_before = link_.puts().no_aborts_until;
  if (Clock::now() >= not_before.load() && !link_.ask<pb::Empty>(request))
    not_before = Clock::now() + abort_pause;
}

void PutBatch::renew_lease() {
  while (io::pause_for({}, limits::put_lease_time / 5)) {
    pb::ControllerRequest request;
    *request.mutable_renew_puts()->mutable_writes() = ticket_.writes();
    request.mutable_renew_puts()->set_sent_bytes(sent_bytes_);
    best_effort(link_.ask<pb::Empty>(request));
  }
}

// Adds an object to the batch, and returns what its shards say about it.
pb::Object PutBatch::add_object(const pb::Object& object) {
  return as_in_shards(link_.data_keys().conceal(stored_.objects.emplace_back(object)));
}

Result<> PutBatch::send_copy(const Id& source, const pb::Object& object) {
  const Id& id = ticket_.writes(static_cast<int>(stored_.objects.size()));
  sent_bytes_ += object.size();
  pb::WriteFrame frame;
  frame.set_begin(id);
  frame.set_copy_of(source);
  *frame.mutable_end() = add_object(object);
  return nodes_->send(frame, id, 0, {});
}

Result<> PutBatch::send(ByteView data, const pb::Object* end) {
  const Id& id = ticket_.writes(static_cast<int>(stored_.objects.size()));
  sent_bytes_ += data.size();
  for (; data.size() >= stripe_bytes(); data = data.subspan(stripe_bytes())) {
    pb::WriteFrame frame;
    if (stripe_ == 0) frame.set_begin(id);
    TRY(nodes_->send(frame, id, stripe_++, data.first(stripe_bytes())));
  }
  REQUIRE(end != nullptr || data.empty());
  if (end == nullptr) return {};
  pb::WriteFrame frame;
  if (stripe_ == 0) frame.set_begin(id);
  *frame.mutable_end() = add_object(*end);
  return nodes_->send(frame, id, std::exchange(stripe_, 0), data);
}

Result<> PutBatch::sync() {
  synced_ = TRY(nodes_->finish());
  return {};
}

pb::CommitPuts PutBatch::commit_request() const {
  pb::CommitPuts puts;
  puts.set_group(ticket_.group());
  puts.mutable_required_names()->Add(required_names_.begin(), required_names_.end());
  for (const pb::Object& object : stored_.objects) {
    pb::Write& write = *puts.add_writes();
    write.set_id(ticket_.writes(puts.writes_size() - 1));
    *write.mutable_object() = link_.data_keys().conceal(object);
  }
  for (const pb::Place& place : synced_) {
    pb::ShardLocation& shard_location = *puts.add_shard_locations();
    shard_location.set_slot(place.slot_generation().slot());
    shard_location.set_generation(place.slot_generation().generation());
    shard_location.set_node(place.node());
  }
  puts.mutable_slow_nodes()->Add(nodes_->stragglers().begin(), nodes_->stragglers().end());
  for (const Id& node : nodes_->unreached()) puts.add_unreachable_nodes(node);
  return puts;
}

pb::CommitPuts PutBatch::hand_over() {
  is_committed_ = true;
  return commit_request();
}

Result<Stored> PutBatch::commit(std::stop_token stop, const Precondition& check,
                                const std::vector<uint32_t>& unlisted_parts) {
  pb::CommitPuts puts = commit_request();
  puts.mutable_unlisted_parts()->Add(unlisted_parts.begin(), unlisted_parts.end());
  pb::Committed committed;
  if (check) {
    pb::ChangeIf change;
    *change.mutable_commit() = std::move(puts);
    committed = TRY(change_if(link_, stored_.objects.at(0).name(), check, change, std::move(stop)));
  } else {
    pb::ControllerRequest request;
    *request.mutable_commit_puts() = std::move(puts);
    committed = TRY(link_.ask_with_retries<pb::Committed>(request, std::move(stop)));
  }
  for (int i = 0; i < std::ssize(stored_.objects); ++i) {
    take_time_from(committed, stored_.objects[i]);
    if (i < committed.versions_size())
      *stored_.objects[i].mutable_version() = committed.versions(i);
  }
  is_committed_ = true;
  std::set<uint32_t> slots;
  for (const pb::Place& place : synced_) slots.insert(place.slot_generation().slot());
  stored_.shards = static_cast<int>(slots.size());
  return stored_;
}

}  // namespace mendcast::client
