#include "client/writer.h"

#include <algorithm>
#include <set>

#include "client/fan_out.h"
#include "client/side_digest.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "proto/convert.h"
#include "proto/parts.h"

namespace mendcast::client {
namespace {

constexpr Duration commit_retry_time = 4s;  // long enough for a controller to restart

Result<size_t> fill(const Source& source, ByteSpan into) {
  size_t filled = 0;
  while (source && filled < into.size()) {
    const size_t count = TRY(source(std::as_writable_bytes(into.subspan(filled))));
    if (count == 0) break;
    REQUIRE(count <= into.size() - filled);
    filled += count;
  }
  return filled;
}

// `stripe` is the buffer.
Result<pb::Object> send_object(FanOut& nodes, const Id& id, const Upload& upload, Bytes& stripe) {
  pb::Object object = upload.object;
  SideDigest sha256;
  SideDigest md5("MD5");
  for (uint64_t number = 0;; ++number) {
    const ByteView data = ByteView(stripe).first(TRY(fill(upload.source, stripe)));
    sha256.add(data);
    md5.add(data);
    object.set_size(object.size() + data.size());
    pb::WriteFrame frame;
    if (number == 0) frame.set_begin(id);
    if (data.size() < stripe.size()) {
      object.set_sha256(sha256.finish());
      object.set_md5(md5.finish());
      object.set_modified_unix_ms(unix_milliseconds());
      if (upload.finish) TRY(upload.finish(object));
      *frame.mutable_end() = object;
    }
    TRY(nodes.send(frame, id, number, data));
    if (frame.has_end()) return object;
    sha256.catch_up();
    md5.catch_up();
  }
}

Result<> commit(Link& link, const pb::ControllerRequest& request) {
  for (const Time deadline = Clock::now() + commit_retry_time;; pause_for({}, 100ms)) {
    const Result<pb::Empty> committed = link.ask<pb::Empty>(request);
    if (committed) return {};
    if (committed.error().kind != ErrorKind::unavailable || Clock::now() > deadline)
      return committed.error();
  }
}

Result<std::vector<Matrix>> read_coefficients(const pb::PutTicket& ticket, const Code& code,
                                              size_t uploads) {
  TRY(read_striping(code, 0, ticket.packet_bytes()));
  std::vector<Matrix> coefficients;
  for (const pb::Place& place : ticket.places())
    coefficients.push_back(TRY(read_matrix(place.coefficients(), code.rows(), code.columns())));
  if (coefficients.empty() || std::cmp_not_equal(ticket.writes_size(), uploads))
    return fail(ErrorKind::corrupt, "the controller's ticket is malformed");
  return coefficients;
}

Result<Stored> put_with(Link& link, const pb::PutTicket& ticket, const Code& code, FanOut& nodes,
                        const std::vector<Upload>& uploads) {
  Bytes stripe(code.columns() * ticket.packet_bytes());
  Stored stored{.code = code};
  pb::ControllerRequest request;
  pb::CommitPuts& puts = *request.mutable_commit_puts();
  puts.set_group(ticket.group());
  for (const Upload& upload : uploads) {
    pb::Write& write = *puts.add_writes();
    write.set_id(ticket.writes(static_cast<int>(stored.objects.size())));
    *write.mutable_object() =
        stored.objects.emplace_back(TRY(send_object(nodes, write.id(), upload, stripe)));
  }
  std::set<uint32_t> slots;
  for (const pb::Place& place : TRY(nodes.finish())) {
    pb::Holding& holding = *puts.add_holdings();
    holding.set_slot(place.seat().slot());
    holding.set_generation(place.seat().generation());
    holding.set_node(place.node());
    slots.insert(holding.slot());
  }
  puts.mutable_slow_nodes()->Add(nodes.left_behind().begin(), nodes.left_behind().end());
  for (const Id& node : nodes.unreached()) puts.add_unreached_nodes(node);
  TRY(commit(link, request));
  stored.shards = static_cast<int>(slots.size());
  return stored;
}

}  // namespace

pb::Object object_named(const std::string& name, const Metadata& metadata) {
  pb::Object object;
  object.set_name(name);
  object.mutable_metadata()->insert(metadata.begin(), metadata.end());
  return object;
}

Result<Stored> put_objects(Link& link, const std::vector<Upload>& uploads) {
  pb::ControllerRequest request;
  request.mutable_begin_puts()->set_count(uploads.size());
  for (const Upload& upload : uploads) {
    TRY(link.check_name(upload.object.name()));
    TRY(check_object(upload.object));
    request.mutable_begin_puts()->set_upload(upload_behind(upload.object));
    request.mutable_begin_puts()->set_bytes(request.begin_puts().bytes() + upload.expected_bytes);
  }
  const auto ticket = TRY(link.ask<pb::PutTicket>(request));
  const std::jthread renewing([&](std::stop_token stop) {
    pb::ControllerRequest renewal;
    *renewal.mutable_renew_puts()->mutable_writes() = ticket.writes();
    while (pause_for(stop, limits::put_lease / 5)) best_effort(link.ask<pb::Empty>(renewal, stop));
  });

  const Code code = TRY(read_code(ticket.code()));
  std::optional<FanOut> nodes(std::in_place, link, ticket, code,
                              TRY(read_coefficients(ticket, code, uploads.size())));
  Result<Stored> stored = put_with(link, ticket, code, *nodes, uploads);
  if (!stored) {
    for (const Id& node : nodes->unreached())
      request.mutable_abort_puts()->add_unreached_nodes(node);
    nodes.reset();
    *request.mutable_abort_puts()->mutable_writes() = ticket.writes();
    best_effort(link.ask<pb::Empty>(request));  // or else the lease runs out
  }
  return stored;
}

Result<> confirm(Link& link, const pb::Write& write) {
  pb::ControllerRequest request;
  request.mutable_commit_puts()->set_group(write.group());
  request.mutable_commit_puts()->add_writes()->set_id(write.id());
  return commit(link, request);
}

Result<pb::Object> put_object(Link& link, const Upload& upload) {
  return TRY(put_objects(link, {upload})).objects[0];
}

}  // namespace mendcast::client
