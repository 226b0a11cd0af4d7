// libFuzzer targets for every parser in the project, and for the HTTP server. The variable
// FUZZ_TARGET selects the target.
#include <sys/mman.h>

#include <cstdlib>
#include <map>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/flags/settings_file.h"
#include "common/multicast/receiver.h"
#include "common/multicast/sender.h"
#include "common/rpc/cluster_key.h"
#include "common/rpc/frame.h"
#include "common/rpc/socket.h"
#include "gateway/auth/authentication.h"
#include "gateway/auth/bucket_policy.h"
#include "gateway/auth/chunks.h"
#include "gateway/protocol/conditions.h"
#include "gateway/protocol/cors_rules.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/form.h"
#include "gateway/protocol/lifecycle_rules.h"
#include "gateway/protocol/locks.h"
#include "gateway/protocol/tags.h"
#include "node/repair/repair_job.h"
#include "tests/fuzz/http_server.h"
#include "tests/support/split_request.h"

namespace mendcast {
namespace {

using namespace multicast;

void settings(const std::string& input) {
  if (const auto parsed = parse_settings(input)) {
    for (const Setting& setting : *parsed)
      REQUIRE(!setting.value.empty() && is_utf8(setting.value));
  }
  if (const auto keys = parse_keys(input)) REQUIRE(keys->at(0).size() == 32);
}

void words(const std::string& input) {
  const std::string shown = escape(input);
  REQUIRE(is_utf8(shown) && escape(shown) == shown);
  if (const auto duration = parse_duration(input)) REQUIRE(*duration >= Duration());
  if (const auto rate = parse_rate(input)) REQUIRE(*rate > 0);
  if (const auto bytes = from_hex(input)) REQUIRE(2 * bytes->size() == input.size());
  if (check_host_port(input)) REQUIRE(shown == input);
  for (const std::string& text : {input, "n=11,k=4,d=9,r=2," + input}) {
    const Result<Code> code = parse_code(text);
    if (code && check_practical(*code)) REQUIRE(*read_code(to_message(*code)) == *code);
  }
}

void s3_request(const std::string& input) {
  best_effort(s3::parse_credentials(input));
  REQUIRE(s3::percent_decode(s3::percent_encode(input)) == input);
  if (const auto bytes = from_base64(input)) REQUIRE(bytes->size() <= input.size());
  if (const auto range = s3::parse_range("bytes=" + input, 100); range && *range)
    REQUIRE((*range)->length > 0 && (*range)->offset + (*range)->length <= 100);

  std::vector<std::string> lines = split(input, '\n');
  lines.resize(4);
  const http::Headers headers = {
      {"authorization", (input.size() % 2 == 0 ? "AWS4-HMAC-SHA256 " : "AWS ") + lines[2]},
      {"x-amz-date", lines[3]},
      {"x-amz-content-sha256", ""}};
  if (auto request = s3::Request::from(
          {"GET", "/" + lines[0], lines[1], lines[2].empty() ? http::Headers() : headers})) {
    const auto caller = s3::authenticate(*request, {{{"a", {"b"}}}}, 0);
    REQUIRE(!caller || caller->access_key.empty());
  }
  if (const auto rules = s3::CorsRules::parse(input)) rules->allow(lines[1], "GET", lines[2]);
  best_effort(s3::tags_in_body(input));
  best_effort(s3::BucketPolicy::parse(input, "bucket"));
  best_effort(s3::parse_object_lock(input));
  best_effort(s3::parse_xml_date(input));
  if (const auto rules = s3::parse_lifecycle("<LifecycleConfiguration><Rule>" + input +
                                             "</Rule></LifecycleConfiguration>"))
    REQUIRE(!s3::lifecycle_document(*rules).text().empty());
  ByteView unread = bytes_of(input);
  auto form = s3::FormReader::open("multipart/form-data; boundary=b",
                                   [&] { return std::exchange(unread, {}); });
  if (form->read_fields()) best_effort(form->read_file());

  s3::ChunkDecoder chunks(std::nullopt);
  if (chunks.add(bytes_of(input), [](ByteView) { return s3::Result<>(); }))
    best_effort(chunks.finish());
}

void frame(const std::string& input) {
  if (input.size() < FrameHeader::bytes) return;
  const ByteView bytes = bytes_of(input).first(FrameHeader::bytes);
  if (const auto header = FrameHeader::decode(bytes)) {
    REQUIRE(header->body_bytes <= limits::message_bytes &&
            text_of(header->encode()) == text_of(bytes));
  }
}

// Passes the sender and the receiver of a stream arbitrary datagrams, as an authenticated peer
// could send them.
void datagrams(const std::string& input) {
  const StreamShape shape{1000, 4};
  Receiver receiver(shape, 2, 8);
  Sender sender(shape, 2);
  sender.write(Bytes(shape.bytes));
  Time now;
  for (const std::string& datagram : split(input, '|')) {
    now += 1ms;
    const std::optional<Header> header = peek_header(bytes_of(datagram));
    if (!header) continue;
    const ByteView payload = bytes_of(datagram).subspan(overhead_bytes);
    receiver.on_datagram(*header, payload);
    receiver.release(receiver.available());
    if (const auto report = Report::decode(payload))
      sender.on_report(header->party, header->counter, *report, now);
    sender.transmit(now, [&](const Header& sent, ByteView bytes) {
      REQUIRE(bytes.size() <= 4 && sent.block < shape.blocks());
    });
  }
}

// Opens the input as a whole shard file, and also as the descriptor of a shard file that has a
// correct CRC.
void shard(const std::string& input) {
  std::string footer(8, '\0');
  store_le<uint32_t>(reinterpret_cast<uint8_t*>(footer.data()), input.size());
  store_le(reinterpret_cast<uint8_t*>(&footer[4]), crc32c(bytes_of(input)));
  for (const std::string& contents :
       {input, std::string("MENDSHRD\1\0\0\0", 12).append(input).append(footer)}) {
    const File file(Fd(memfd_create("shard", 0)), "shard");
    REQUIRE(file.write(bytes_of(contents)));
    const auto reader = node::ShardReader::open(fmt::format("/proc/self/fd/{}", file.fd()), {}, "");
    if (reader) REQUIRE(reader->shape().coefficients.rows() > 0);
  }
}

// Checks a repair job. Protobuf merges concatenated messages, so the input acts as an edit to a
// valid job.
void job(const std::string& input) {
  pb::Job valid;
  *valid.mutable_code() = to_message(*parse_code("n=2,k=1,d=1,r=1"));
  *valid.mutable_plan() =
      to_message(Plan{{{0, {}, Matrix::identity(1), {0}}}, {{{0}, Matrix::identity(1)}}});
  valid.add_sources();
  valid.add_targets();
  const auto message = parse<pb::Job>(valid.SerializeAsString() + input);
  if (!message) return;
  const Result<node::Batch> batch = node::RepairJob::check(*message);
  if (!batch) return;
  const auto carried = carried_rows(
      batch->plan, std::vector(message->sources_size(), Matrix(batch->code.rows(), 1)));
  for (const Store& store : batch->plan.stores)
    REQUIRE(store.inputs.empty() || stored_rows(store, carried).rows() == batch->code.rows());
}

// Checks that an HTTP request that parses in one piece gives the same body when it is split.
void http_request(const std::string& input) {
  for (const std::string& request :
       {input, "PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n" + input}) {
    const auto whole = http::parse_in_pieces(request, SIZE_MAX, 1);
    const auto pieces = http::parse_in_pieces(request, 8, crc32c(bytes_of(input)));
    if (whole && *whole) REQUIRE(pieces && *pieces == *whole);
  }
}

}  // namespace
}  // namespace mendcast

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace mendcast;
  static const std::map<std::string, void (*)(const std::string&)> targets = {
      {"settings", settings},   {"words", words},       {"frame", frame},
      {"datagrams", datagrams}, {"shard", shard},       {"job", job},
      {"s3", s3_request},       {"http", http_request}, {"http_server", fuzz::http_server}};
  const char* name = std::getenv("FUZZ_TARGET");
  REQUIRE(name != nullptr && targets.contains(name));
  targets.at(name)(std::string(text_of({data, size})));
  return 0;
}
