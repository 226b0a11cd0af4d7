#include "client/writer.h"

#include <algorithm>
#include <list>
#include <set>

#include "client/shard_sender.h"
#include "client/side_digest.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "proto/convert.h"
#include "proto/parts.h"

namespace mendcast::client {
namespace {

constexpr Duration commit_retry_time = 4s;  // long enough for a controller to restart
constexpr size_t failures_shown = 3;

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

class Writer {
 public:
  Writer(Link& link, const pb::PutTicket& ticket, const Code& code,
         const std::vector<Matrix>& coefficients)
      : quorum_(code.write_quorum()),
        encoder_(coefficients),
        stripe_(code.columns() * ticket.packet_bytes()) {
    for (const pb::Place& place : ticket.places()) senders_.emplace_back(link, ticket, place);
  }

  Result<pb::Object> write(const Id& id, const Upload& upload) {
    pb::Object object = upload.object;
    SideDigest sha256;
    SideDigest md5("MD5");
    for (uint64_t stripe = 0;; ++stripe) {
      const ByteView data = ByteView(stripe_).first(TRY(fill(upload.source, stripe_)));
      sha256.add(data);
      md5.add(data);
      object.set_size(object.size() + data.size());
      pb::WriteFrame frame;
      if (stripe == 0) frame.set_begin(id);
      if (data.size() < stripe_.size()) {
        object.set_sha256(sha256.finish());
        object.set_md5(md5.finish());
        object.set_modified_unix_ms(unix_milliseconds());
        if (upload.finish) TRY(upload.finish(object));
        *frame.mutable_end() = object;
      }
      TRY(send(frame, id, stripe, data));
      if (frame.has_end()) return object;
      sha256.catch_up();
      md5.catch_up();
    }
  }

  // Gives the places that have synced everything.
  Result<std::vector<pb::Place>> finish() {
    pb::WriteFrame last;
    last.set_sync(true);
    for (ShardSender& sender : senders_) sender.push(last, {});
    const Time began = Clock::now();
    const auto is_synced = [](const ShardSender& sender) {
      return sender.outcome() && !sender.has_failed();
    };
    while (count(is_synced) < quorum_) {  // each sender ends by itself, within its own patience
      TRY(check_quorum());
      const auto open = std::ranges::find_if(
          senders_, [](const ShardSender& sender) { return !sender.outcome(); });
      if (open != senders_.end()) open->await_end(Clock::now() + 5ms);
    }
    for (const Duration patience :
         {std::max(limits::put_stall_time, Clock::now() - began), second_chance}) {
      const Time deadline = Clock::now() + patience;
      for (ShardSender& sender : senders_) sender.await_end(deadline);
    }
    std::vector<pb::Place> synced;
    for (const ShardSender& sender : senders_) {
      if (is_synced(sender)) synced.push_back(sender.place());
    }
    return synced;
  }

 private:
  Result<> send(const pb::WriteFrame& frame, const Id& id, uint64_t stripe, ByteView data) {
    std::vector<Bytes> shards;
    Outputs outputs;
    for (ShardSender& sender : senders_) {
      // A node that stalls is left behind if the put can do without it, and is filled in later.
      if (!sender.await_room(limits::put_stall_time) &&
          (standing() > quorum_ || !sender.await_room(limits::call_time)))
        sender.abandon();
      outputs.push_back(
          shards.emplace_back(sender.buffer(data.empty() ? 0 : encoder_.shard_bytes(data.size())))
              .data());
    }
    TRY(check_quorum());
    if (!data.empty()) encoder_.encode(id, stripe, data, outputs);
    auto shard = shards.begin();
    for (ShardSender& sender : senders_) sender.push(frame, std::move(*shard++));
    return {};
  }

  template <typename Test>
  int count(Test test) const {
    return std::ranges::count_if(senders_, [&](const ShardSender& sender) {
      return sender.place().current() && test(sender);
    });
  }
  int standing() const {
    return count([](const ShardSender& sender) { return !sender.has_failed(); });
  }

  Result<> check_quorum() const {
    if (standing() >= quorum_) return {};
    std::vector<std::string> problems;
    ErrorKind kind = ErrorKind::unavailable;
    for (const ShardSender& sender : senders_) {
      if (!sender.has_failed()) continue;
      const Error error = sender.outcome()->error();
      if (error.kind == ErrorKind::no_space) kind = error.kind;
      if (problems.size() < failures_shown)
        problems.push_back(sender.place().name() + ": " + error.message);
    }
    return fail(kind, "{} nodes are up and taking the put, and it needs {}; {} ({})", standing(),
                quorum_,
                kind == ErrorKind::no_space ? "remove objects or add a group" : "start the others",
                join(problems, "; "));
  }

  const int quorum_;
  StripeEncoder encoder_;
  Bytes stripe_;
  std::list<ShardSender> senders_;
};

Result<> commit(Link& link, const pb::ControllerRequest& request) {
  for (const Time deadline = Clock::now() + commit_retry_time;; pause_for({}, 100ms)) {
    const Result<pb::Empty> committed = link.ask<pb::Empty>(request);
    if (committed) return {};
    if (committed.error().kind != ErrorKind::unavailable || Clock::now() > deadline)
      return committed.error();
  }
}

Result<Stored> put_with(Link& link, const pb::PutTicket& ticket,
                        const std::vector<Upload>& uploads) {
  const Code code = TRY(read_code(ticket.code()));
  TRY(read_striping(code, 0, ticket.packet_bytes()));
  std::vector<Matrix> coefficients;
  for (const pb::Place& place : ticket.places())
    coefficients.push_back(TRY(read_matrix(place.coefficients(), code.rows(), code.columns())));
  if (coefficients.empty() || ticket.writes_size() != std::ssize(uploads))
    return fail(ErrorKind::corrupt, "the controller's ticket is malformed");

  Writer writer(link, ticket, code, coefficients);
  Stored stored{.code = code};
  pb::ControllerRequest request;
  pb::CommitPuts& puts = *request.mutable_commit_puts();
  puts.set_group(ticket.group());
  for (const Upload& upload : uploads) {
    pb::Write& write = *puts.add_writes();
    write.set_id(ticket.writes(static_cast<int>(stored.objects.size())));
    *write.mutable_object() = stored.objects.emplace_back(TRY(writer.write(write.id(), upload)));
  }
  std::set<uint32_t> slots;
  for (const pb::Place& place : TRY(writer.finish())) {
    pb::Holding& holding = *puts.add_holdings();
    holding.set_slot(place.seat().slot());
    holding.set_generation(place.seat().generation());
    holding.set_node(place.node());
    slots.insert(holding.slot());
  }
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
  }
  const auto ticket = TRY(link.ask<pb::PutTicket>(request));
  const std::jthread renewing([&](std::stop_token stop) {
    pb::ControllerRequest renewal;
    *renewal.mutable_renew_puts()->mutable_writes() = ticket.writes();
    while (pause_for(stop, limits::put_lease / 5)) best_effort(link.ask<pb::Empty>(renewal, stop));
  });

  Result<Stored> stored = put_with(link, ticket, uploads);
  if (!stored) {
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
