#include "gateway/operations/transfers.h"

#include "client/put/local_copy.h"
#include "common/base/text.h"
#include "gateway/operations/access.h"
#include "gateway/operations/body.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/conditions.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/locks.h"

namespace mendcast::s3 {
namespace {

// Estimates of the memory that a waiting upload holds: one stripe, plus coded rows for each node.
// Uploads use shorter stripes when the gateway is low on memory.
constexpr size_t upload_memory_bytes = 1 * MiB;
constexpr size_t short_stripe_bytes = 64 * KiB;
constexpr size_t short_upload_memory_bytes = 256 * KiB;

// Reserves memory for an upload, and starts writing `object`.
Result<std::unique_ptr<client::Writer>> begin_writer(const Call& call, pb::Object object,
                                                     std::optional<uint64_t> known_size,
                                                     client::Prerequisite prerequisite = {}) {
  const uint64_t size = known_size.value_or(0);
  const bool is_small = known_size && size <= limits::small_put_bytes;
  const bool use_short_stripes = !is_small && !Call::is_below_soft_memory_limit();
  TRY(call.reserve_memory(is_small            ? size
                          : use_short_stripes ? short_upload_memory_bytes
                                              : upload_memory_bytes));
  return client::Writer::begin(call.link, std::move(object), size, TRY(write_precondition(call)),
                               use_short_stripes ? short_stripe_bytes : 0, std::move(prerequisite));
}

// Commits the writer's object, unless `finalize` rejects it.
Result<pb::Object> commit(const Call& call, client::Writer& writer,
                          const std::function<Result<>(pb::Object&)>& finalize) {
  const auto finish = [&](const client::Finish& adapted) {
    return writer.finish(adapted, call.cancellation());
  };
  return TRY(with_s3_callback<client::Stored>(finalize, finish)).objects.at(0);
}

Result<pb::Object> write_body(const Call& call, pb::Object object, const std::string& algorithm,
                              client::Prerequisite prerequisite) {
  const std::optional<uint64_t> sent_size = parse_number(call.request.header("content-length"));
  if (!sent_size && lower_case(call.request.header("transfer-encoding")) != "chunked")
    return refuse(ErrorCode::MissingContentLength, "the header Content-Length is missing");
  Body body = TRY(Body::open(call, algorithm));
  const std::optional<uint64_t> decoded_size =
      parse_number(call.request.header("x-amz-decoded-content-length"));
  const std::optional<uint64_t> size = decoded_size ? decoded_size : sent_size;
  const std::unique_ptr<client::Writer> writer =
      TRY(begin_writer(call, std::move(object), size, std::move(prerequisite)));
  // Memory was reserved for the announced size, so the body must not be allowed to exceed it.
  uint64_t remaining = size.value_or(UINT64_MAX);
  TRY(body.receive([&](ByteView bytes) -> Result<> {
    if (bytes.size() > remaining)
      return refuse(ErrorCode::IncompleteBody,
                    "the body is longer than its x-amz-decoded-content-length");
    remaining -= bytes.size();
    return writer->write(bytes);
  }));
  return commit(call, *writer, [&](pb::Object& stored) { return body.verify(stored); });
}

Result<GetOptions> choose_copy_range(const Request& request, const pb::Object& source) {
  TRY(check_copy_conditions(request, source));
  const std::string header = request.header("x-amz-copy-source-range");
  const std::optional<GetOptions> range = TRY(parse_range(header, content_bytes(source)));
  if (header.empty() || (range && header == fmt::format("bytes={}-{}", range->offset,
                                                        range->offset + range->length - 1)))
    return range.value_or(GetOptions());
  return refuse(ErrorCode::InvalidArgument,
                "x-amz-copy-source-range must be bytes=FIRST-LAST, within the source's {}",
                counted(content_bytes(source), "byte"));
}

// Returns the write whose content is exactly `range` of the object at `location`, if there is one.
std::optional<pb::Write> write_holding(const Call& call, const pb::Location& location,
                                       const GetOptions& range) {
  const pb::Object& object = location.write().object();
  if (range.offset == 0 && range.length >= content_bytes(object)) return location.write();
  const uint64_t part_bytes = object.assembly().part_bytes();
  if (part_bytes == 0 || range.offset % part_bytes != 0) return std::nullopt;
  const mendcast::Result<pb::Location> part = call.directory.locate_part(
      {upload_of(object.assembly()), static_cast<uint32_t>(range.offset / part_bytes + 1)});
  return part && content_bytes(part->write().object()) == range.length
             ? std::optional(part->write())
             : std::nullopt;
}

// Returns std::nullopt if the data has to pass through the gateway.
Result<std::optional<pb::Object>> copy_on_nodes(const Call& call, const std::string& name,
                                                const DescribeCopy& describe_copy,
                                                const std::string& algorithm) {
  client::ReadLeases::Lease lease;
  const pb::Location location = TRY(if_missing(call.directory.locate(name, &lease, true),
                                               [&] { return no_such_key(call, name); }));
  const pb::Object& whole = location.write().object();
  TRY(check_not_marker(call, whole));
  TRY(check_decryptable(call, whole));
  const std::optional<pb::Write> source =
      write_holding(call, location, TRY(choose_copy_range(call.request, whole)));
  if (!source) return std::optional<pb::Object>();
  client::Upload copy{.object = TRY(describe_copy(whole)),
                      .check = TRY(write_precondition(call)),
                      .stop = call.cancellation()};
  http::Headers checksums = checksum_headers(source->object());
  const bool is_composite = checksums[checksum_prefix + "type"] == "COMPOSITE";
  checksums.erase(checksum_prefix + "type");
  if (!algorithm.empty() && (is_composite || !checksums.contains(checksum_prefix + algorithm)))
    return std::optional<pb::Object>();
  copy.object.mutable_headers()->insert(checksums.begin(), checksums.end());
  return client::copy_locally(call.directory, *source, std::move(copy));
}

Result<pb::Object> copy_through_gateway(const Call& call, const std::string& name,
                                        const DescribeCopy& describe_copy, std::string algorithm) {
  uint64_t size = 0;
  client::Reader reader =
      TRY(open_object(call, name, [&](const pb::Object& source) -> Result<GetOptions> {
        const GetOptions range = TRY(choose_copy_range(call.request, source));
        size = std::min(range.length, content_bytes(source));
        return range;
      }));
  const http::Headers source_checksums = checksum_headers(reader.object());
  if (algorithm.empty() && !source_checksums.empty())
    algorithm = source_checksums.begin()->first.substr(checksum_prefix.size());
  std::optional<Checksum> checksum;
  if (!algorithm.empty()) checksum.emplace(algorithm);
  const std::unique_ptr<client::Writer> writer =
      TRY(begin_writer(call, TRY(describe_copy(reader.object())), size));
  for (ByteView bytes = TRY(reader.next()); !bytes.empty(); bytes = TRY(reader.next())) {
    if (checksum) checksum->add(bytes);
    TRY(writer->write(bytes));
  }
  return commit(call, *writer, [&](pb::Object& object) {
    if (checksum) record_checksum(*checksum, object);
    return Result<>();
  });
}

}  // namespace

Result<pb::Object> store_body(const Call& call, pb::Object object, const std::string& algorithm) {
  if (parent_upload(object)) return write_body(call, std::move(object), algorithm, {});
  Result<pb::BucketSettings> bucket = pb::BucketSettings();
  const auto establish = [&]() -> mendcast::Result<> {
    bucket = ensure_bucket_record(call);
    return bucket ? mendcast::Result<>() : fail(ErrorKind::invalid, "{}", bucket.error().message);
  };
  Result<pb::Object> stored = write_body(call, std::move(object), algorithm,
                                         {BucketKey{call.request.bucket}.encode(), establish});
  TRY(bucket);
  return stored;
}

Result<> check_encryption(const Call& call, const std::string& algorithm) {
  if (algorithm != "AES256")
    return refuse(
        algorithm.starts_with("aws:") ? ErrorCode::NotImplemented : ErrorCode::InvalidArgument,
        "the only server-side encryption is AES256");
  if (!call.link.data_keys().is_empty()) return {};
  return refuse(ErrorCode::NotImplemented,
                "server-side encryption needs a gateway that has a --data-key-file");
}

Result<> check_new_object(const Call& call) {
  const Request& request = call.request;
  TRY(check_canned_acl(call));
  if (const std::string algorithm = request.header(encryption_header); !algorithm.empty())
    TRY(check_encryption(call, algorithm));
  return TRY(lock_in_headers(request)).ByteSizeLong() > 0 ? check_has_object_lock(call)
                                                          : Result<>();
}

Result<std::string> copy_source(const Call& call) {
  const std::vector<std::string> halves = split(call.request.header("x-amz-copy-source"), '?');
  const std::string version_parameter = "versionId=";
  if (halves.size() > 2 || (halves.size() == 2 && !halves[1].starts_with(version_parameter)))
    return refuse(ErrorCode::InvalidArgument,
                  "only ?versionId=ID may follow the key in x-amz-copy-source");
  const std::string name =
      percent_decode(halves[0].substr(halves[0].starts_with('/') ? 1 : 0)).value_or("");
  const size_t slash = name.find('/');
  if (slash == std::string::npos || !is_bucket_name(name.substr(0, slash)))
    return refuse(ErrorCode::InvalidArgument, "x-amz-copy-source must be BUCKET/KEY, URL-encoded");
  TRY(check_key(name.substr(slash + 1)));
  return selector_for(call, name,
                      halves.size() == 2 ? std::optional(halves[1].substr(version_parameter.size()))
                                         : std::nullopt);
}

Result<> check_copy_conditions(const Request& request, const pb::Object& source) {
  if (evaluate_conditions(request, "x-amz-copy-source-", source) == ConditionResult::met) return {};
  return refuse(ErrorCode::PreconditionFailed, "the source does not meet the copy's conditions");
}

Result<pb::Object> store_copy(const Call& call, const std::string& name,
                              const DescribeCopy& describe_copy, const std::string& algorithm) {
  call.start_padding();
  const io::Cancellation scope(call.cancellation());
  const auto note_source = [&](const pb::Object& source) {
    if (!source.version().id().empty())
      call.add_header("x-amz-copy-source-version-id", source.version().id());
    return describe_copy(source);
  };
  if (std::optional<pb::Object> copy = TRY(copy_on_nodes(call, name, note_source, algorithm)))
    return *std::move(copy);
  return copy_through_gateway(call, name, note_source, algorithm);
}

}  // namespace mendcast::s3
