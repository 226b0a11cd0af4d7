#include "client/cluster/spare_tickets.h"

namespace mendcast::client {
namespace {

// Each id that goes unused costs a tombstone, so a client with fewer recent puts gets none to
// spare.
constexpr size_t min_recent_puts = 16;
constexpr Duration last_abort_timeout = 500ms;

// Moves the first `count` ids of `from` to a ticket of their own.
pb::PutTicket split_ticket(pb::PutTicket& from, int count) {
  auto ids = std::move(*from.mutable_writes());
  from.clear_writes();
  pb::PutTicket part = from;
  for (Id& id : ids) (part.writes_size() < count ? part : from).add_writes(std::move(id));
  return part;
}

}  // namespace

std::optional<pb::PutTicket> SpareTickets::take(int count) {
  const std::lock_guard lock(mutex_);
  const Time now = Clock::now();
  recent_puts_.insert(recent_puts_.end(), count, now);
  while (recent_puts_.size() > 2 * limits::put_batch_objects ||
         recent_puts_.front() < now - limits::spare_ticket_time)
    recent_puts_.pop_front();
  if (spare_.writes_size() >= count && now < expires_at_) return split_ticket(spare_, count);
  discard_locked();
  return std::nullopt;
}

Result<pb::PutTicket> SpareTickets::request(const pb::BeginPuts& wanted) {
  std::unique_lock lock(mutex_);
  size_t spares =
      recent_puts_.size() < min_recent_puts + wanted.count() ? 0 : recent_puts_.size() / 2;
  if (spares > 0 && aborter_.has_ended())
    aborter_ = TRY(io::Coroutine::start([this] { abort_unused(); }, TRY(loops_.next())));
  lock.unlock();
  for (pb::PutTicket ticket;; spares = 0) {
    pb::ControllerRequest request;
    const size_t count = std::min(wanted.count() + spares, limits::put_batch_objects);
    request.mutable_begin_puts()->set_count(count);
    request.mutable_begin_puts()->set_bytes(wanted.bytes() * count / wanted.count());
    const Result<> outcome = ask_(request, ticket);
    if (!outcome && outcome.error().kind == ErrorKind::no_space && spares > 0) continue;
    TRY(outcome);
    if (std::cmp_not_equal(ticket.writes_size(), count))
      return fail(ErrorKind::corrupt, "the controller's ticket is malformed");
    if (spares == 0) return ticket;
    lock.lock();
    discard_locked();
    spare_ = std::move(ticket);
    expires_at_ = Clock::now() + limits::spare_ticket_time;
    changed_.set();
    return split_ticket(spare_, static_cast<int>(wanted.count()));
  }
}

void SpareTickets::discard() {
  const std::lock_guard lock(mutex_);
  discard_locked();
}

void SpareTickets::discard_locked() {
  if (spare_.writes().empty()) return;
  unused_.mutable_writes()->MergeFrom(spare_.writes());
  spare_.clear_writes();
  changed_.set();
}

// An abort that fails is not repeated, because the ids' leases expire by themselves.
void SpareTickets::abort_unused() {
  for (bool is_ending = false; !is_ending;) {
    is_ending = io::is_cancelled();
    pb::ControllerRequest request;
    std::unique_lock lock(mutex_);
    if (is_ending || Clock::now() >= expires_at_) discard_locked();
    request.mutable_abort_puts()->Swap(&unused_);
    const Time due = spare_.writes().empty() ? Time::max() : expires_at_;
    lock.unlock();
    if (pb::Empty reply; !request.abort_puts().writes().empty()) {
      const auto shield =
          is_ending ? io::Cancellation::suspend() : io::Cancellation({}, Time::max());
      const io::Cancellation scope({}, is_ending ? Clock::now() + last_abort_timeout : Time::max());
      best_effort(ask_(request, reply));
    }
    changed_.wait(due);
  }
}

}  // namespace mendcast::client
