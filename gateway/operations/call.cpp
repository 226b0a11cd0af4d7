#include "gateway/operations/call.h"

#include "common/base/file.h"
#include "common/base/units.h"

namespace mendcast::s3 {
namespace {

// A large transfer has a connection to each of its nodes, which most codes keep under this.
constexpr size_t descriptors_per_transfer = 16;

std::atomic<size_t> memory_in_use = 0;
std::atomic<size_t> transfers_under_way = 0;

}  // namespace

Call::~Call() {
  memory_in_use -= memory_bytes_;
  transfers_under_way -= transfers_;
}

Result<> Call::receive(Output take, Step then) const {
  const auto taken = std::make_shared<Result<>>();
  responder_->exchange.receive(
      [taken, consume = std::move(take)](ByteView bytes) {
        return static_cast<bool>(*taken = consume(bytes));
      },
      [taken, self = shared_from_this(),
       next = std::move(then)](const mendcast::Result<>& received) {
        if (!received) {
          const bool is_silent = received.error().kind == ErrorKind::unavailable;
          *taken = refuse(is_silent ? ErrorCode::RequestTimeout : ErrorCode::IncompleteBody, "{}",
                          received.error().message);
        }
        self->responder_->conclude(*taken ? next(*self) : *taken);
      });
  return {};
}

Result<> Call::defer(Step step) const {
  responder_->exchange.defer([self = shared_from_this(), next = std::move(step)] {
    self->responder_->conclude(next(*self));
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
  // What `next` holds may refer to the call, and so must go first.
  const auto held = std::make_shared<std::pair<std::shared_ptr<const Call>, decltype(next)>>(
      shared_from_this(), std::move(next));
  responder_->respond(status, headers, length, [held] {
    const Result<ByteView> bytes = held->second();
    if (!bytes) held->first->responder_->conclude(bytes.error());
    return bytes ? *bytes : ByteView();
  });
  return {};
}

Result<> Call::use_memory(size_t bytes) const {
  memory_bytes_ += bytes;
  const size_t in_use = memory_in_use += bytes;
  if (bytes <= limits::shared_put_bytes) return {};
  static const size_t max_transfers = std::min(
      limits::gateway_transfers, raise_descriptor_limit() * 3 / 4 / descriptors_per_transfer);
  const size_t share = caller.access_key.empty() ? 2 : 1;
  ++transfers_;
  if (++transfers_under_way > max_transfers / share)
    return refuse(ErrorCode::SlowDown,
                  "{} large transfers are under way, which is this gateway's limit",
                  max_transfers / share);
  if (in_use <= limits::gateway_memory_bytes / share) return {};
  return refuse(ErrorCode::SlowDown,
                "the transfers under way take {} of memory, which is the limit",
                format_bytes(limits::gateway_memory_bytes / share));
}

bool Call::is_memory_ample() { return memory_in_use < limits::gateway_memory_soft_limit; }

}  // namespace mendcast::s3
