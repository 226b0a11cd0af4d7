#include "gateway/operations/call.h"

#include "common/base/file.h"
#include "common/base/units.h"

namespace mendcast::s3 {
namespace {

// A large transfer needs one connection per node. Most codes have fewer nodes than this.
constexpr size_t descriptors_per_transfer = 16;

std::atomic<size_t> memory_in_use = 0;
std::atomic<size_t> transfers_under_way = 0;

}  // namespace

Call::~Call() {
  memory_in_use -= memory_bytes_;
  transfers_under_way -= transfers_;
}

Result<> Call::receive(ByteSink sink, Step then) const {
  const auto outcome = std::make_shared<Result<>>();
  responder_->exchange.receive(
      [outcome, consume = std::move(sink)](ByteView bytes) {
        return static_cast<bool>(*outcome = consume(bytes));
      },
      [outcome, self = shared_from_this(),
       next = std::move(then)](const mendcast::Result<>& received) {
        if (!received) {
          const bool timed_out = received.error().kind == ErrorKind::unavailable;
          *outcome = refuse(timed_out ? ErrorCode::RequestTimeout : ErrorCode::IncompleteBody, "{}",
                            received.error().message);
        }
        self->responder_->report_if_failed(*outcome ? next(*self) : *outcome);
      });
  return {};
}

Result<> Call::defer(Step step) const {
  responder_->defer([self = shared_from_this(), next = std::move(step)] {
    self->responder_->report_if_failed(next(*self));
  });
  return {};
}

Result<> Call::answer(int status, const http::Headers& headers) const {
  responder_->respond(status, headers);
  return {};
}

Result<> Call::answer(const XmlDocument& document, http::Headers headers) const {
  headers["content-type"] = "application/xml";
  responder_->respond(200, std::move(headers), document.text());
  return {};
}

Result<> Call::answer(int status, const http::Headers& headers, uint64_t length,
                      std::function<Result<ByteView>()> next) const {
  // `next` may own objects that refer to the Call, so it must be destroyed first. A pair destroys
  // its second member before its first.
  const auto held = std::make_shared<std::pair<std::shared_ptr<const Call>, decltype(next)>>(
      shared_from_this(), std::move(next));
  responder_->respond(status, headers, length, [held] {
    const Result<ByteView> bytes = held->second();
    if (!bytes) held->first->responder_->report_if_failed(bytes.error());
    return bytes ? *bytes : ByteView();
  });
  return {};
}

Result<> Call::reserve_memory(size_t bytes) const {
  memory_bytes_ += bytes;
  const size_t in_use = memory_in_use += bytes;
  if (bytes <= limits::small_put_bytes) return {};
  static const size_t max_transfers = std::min(
      limits::gateway_transfers, raise_descriptor_limit() * 3 / 4 / descriptors_per_transfer);
  // Anonymous requests are refused at half of each limit, which leaves the rest for signed ones.
  const size_t divisor = caller.access_key.empty() ? 2 : 1;
  ++transfers_;
  if (++transfers_under_way > max_transfers / divisor)
    return refuse(ErrorCode::SlowDown,
                  "{} large transfers are under way, which is this gateway's limit",
                  max_transfers / divisor);
  if (in_use <= limits::gateway_memory_bytes / divisor) return {};
  return refuse(ErrorCode::SlowDown,
                "the transfers under way take {} of memory, which is the limit",
                format_bytes(limits::gateway_memory_bytes / divisor));
}

bool Call::is_below_soft_memory_limit() {
  return memory_in_use < limits::gateway_memory_soft_limit_bytes;
}

}  // namespace mendcast::s3
