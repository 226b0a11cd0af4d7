#include "gateway/operations/call.h"

#include "common/base/file.h"
#include "common/base/units.h"

namespace mendcast::s3 {
namespace {

// A node of an earlier release needs a connection for each transfer. Most codes have fewer nodes
// than this.
constexpr size_t descriptors_per_transfer = 16;

std::atomic<size_t> memory_in_use = 0;
std::atomic<size_t> transfers_under_way = 0;

}  // namespace

Call::Call(const Call& post, Request form_request, Caller form_signer, BodySource file)
    : request(std::move(form_request)),
      caller(std::move(form_signer)),
      credentials(post.credentials),
      link(post.link),
      responder_(post.responder_),
      form_file_(std::move(file)) {
  responder_.access_key = caller.access_key;
  if (!caller.access_key.empty()) responder_.exchange.mark_authenticated();
}

Call::~Call() {
  memory_in_use -= memory_bytes_;
  transfers_under_way -= transfers_;
}

Result<ByteView> Call::read_body() const {
  if (form_file_) return form_file_();
  const mendcast::Result<ByteView> bytes = responder_.exchange.read_body();
  if (bytes) return *bytes;
  const bool timed_out = bytes.error().kind == ErrorKind::unavailable;
  return refuse(timed_out ? ErrorCode::RequestTimeout : ErrorCode::IncompleteBody, "{}",
                bytes.error().message);
}

Result<> Call::receive(const ByteSink& sink) const {
  for (ByteView bytes = TRY(read_body()); !bytes.empty(); bytes = TRY(read_body()))
    TRY(sink(bytes));
  return {};
}

Result<> Call::answer(int status, const http::Headers& headers) const {
  responder_.respond(status, headers);
  return {};
}

Result<> Call::answer(const XmlDocument& document, http::Headers headers, int status) const {
  headers["content-type"] = "application/xml";
  responder_.respond(status, std::move(headers), document.text());
  return {};
}

Result<> Call::answer(int status, const http::Headers& headers, uint64_t length,
                      const std::function<Result<ByteView>()>& next) const {
  Result<ByteView> bytes = ByteView();
  responder_.respond(status, headers, length,
                     [&] { return (bytes = next()) ? *bytes : ByteView(); });
  TRY(bytes);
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
