#include "gateway/operations/store.h"

#include "common/base/text.h"
#include "common/model/multipart.h"
#include "gateway/operations/body.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/conditions.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

constexpr uint32_t min_list_batch = 8;

// Estimates of the memory that a waiting transfer holds: one stripe, plus a connection and coded
// rows for each node. Uploads use shorter stripes when the gateway is low on memory.
constexpr size_t upload_memory_bytes = 1 * MiB;
constexpr size_t short_stripe_bytes = 128 * KiB;
constexpr size_t short_upload_memory_bytes = 384 * KiB;
constexpr size_t download_memory_bytes = 3 * MiB / 2;

// Reserves memory for an upload, and starts writing `object`.
Result<std::unique_ptr<client::Writer>> begin_writer(const Call& call, pb::Object object,
                                                     std::optional<uint64_t> known_size) {
  const uint64_t size = known_size.value_or(0);
  const bool is_small = known_size && size <= limits::small_put_bytes;
  const bool use_short_stripes = !is_small && !Call::is_below_soft_memory_limit();
  TRY(call.reserve_memory(is_small            ? size
                          : use_short_stripes ? short_upload_memory_bytes
                                              : upload_memory_bytes));
  return client::Writer::begin(call.link, std::move(object), size, TRY(write_precondition(call)),
                               use_short_stripes ? short_stripe_bytes : 0);
}

// Commits the writer's object, unless `finalize` rejects it.
Result<pb::Object> commit(const Call& call, client::Writer& writer,
                          const std::function<Result<>(pb::Object&)>& finalize) {
  const auto finish = [&](const client::Finish& adapted) {
    return writer.finish(adapted, call.cancellation());
  };
  return TRY(with_s3_callback<client::Stored>(finalize, finish)).objects.at(0);
}

struct Copy {
  std::shared_ptr<client::Reader> reader;
  std::unique_ptr<client::Writer> writer;
  std::optional<Checksum> checksum;
  OnStored then;
};

// Copies one stripe and schedules the next, so that a long copy does not monopolise a worker.
// Commits the copy at the end of the source.
Result<> copy_stripe(const Call& call, const std::shared_ptr<Copy>& copy) {
  const ByteView bytes = TRY(copy->reader->next());
  if (bytes.empty()) {
    return copy->then(call, commit(call, *copy->writer, [&](pb::Object& object) {
                        if (copy->checksum) record_checksum(*copy->checksum, object);
                        return Result<>();
                      }));
  }
  if (copy->checksum) copy->checksum->add(bytes);
  TRY(copy->writer->write(bytes));
  return call.defer([copy](const Call& resumed) { return copy_stripe(resumed, copy); });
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

// Returns NoSuchKey, or the error from looking up `bucket` if that fails too.
Error no_such_key(const Call& call, const std::string& bucket) {
  const Result<pb::Object> found = find_bucket(call, bucket);
  return found ? refuse(ErrorCode::NoSuchKey, "there is no such key in the bucket '{}'", bucket)
               : found.error();
}

}  // namespace

Result<pb::Object> find_bucket(const Call& call, const std::string& bucket) {
  if (!is_bucket_name(bucket)) return bad_bucket_name(bucket);
  const Result<pb::Location> record = call.directory.locate(BucketKey{bucket}.encode());
  if (!is_missing(record)) return TRY(record).write().object();
  const std::vector<pb::Object> first = TRY(call.directory.list(bucket + "/", "", 1));
  if (!first.empty()) return first[0];
  return refuse(ErrorCode::NoSuchBucket,
                "there is no bucket '{}'; create it first. If that is part of a key, note that {}",
                bucket, domain_flag_hint);
}

Result<pb::Object> find_request_bucket(const Call& call) {
  pb::Object record = TRY(find_bucket(call, call.request.bucket));
  const std::string& region = (*record.mutable_headers())[location_header];
  call.add_header("x-amz-bucket-region",
                  region.empty() || !is_valid_header_value(region) ? "us-east-1" : region);
  return record;
}

Result<> ensure_bucket_record(const Call& call) {
  if (parse_as<BucketKey>(TRY(find_bucket(call, call.request.bucket)).name())) return {};
  TRY(client::put_object(call.link,
                         {client::object_named(BucketKey{call.request.bucket}.encode())}));
  return {};
}

Result<pb::Object> find_object(const Call& call) {
  return TRY(if_missing(call.directory.locate(call.request.object_name()),
                        [&] { return no_such_key(call, call.request.bucket); }))
      .write()
      .object();
}

Result<> authorize_condition(const Call& call, const Condition& condition) {
  if ((condition.if_match.value_or("*") == "*" && condition.if_none_match.value_or("*") == "*") ||
      call.caller.rights.may_read(call.request.bucket))
    return {};
  return refuse(ErrorCode::AccessDenied,
                "a condition on an ETag needs the right to read the bucket");
}

Result<client::Precondition> write_precondition(const Call& call) {
  const Condition condition = write_condition(call.request);
  TRY(authorize_condition(call, condition));
  return client::precondition_for(condition, call.request.object_name());
}

Result<pb::Object> update_metadata(const Call& call,
                                   const std::function<Result<>(pb::Object&)>& edit) {
  const client::Precondition precondition = TRY(write_precondition(call));
  const auto update = [&](const auto& adapted) {
    return client::update_metadata(call.link, call.request.object_name(), precondition, adapted,
                                   call.cancellation());
  };
  return if_missing(with_s3_callback<pb::Object>(edit, update),
                    [&] { return no_such_key(call, call.request.bucket); });
}

Result<std::shared_ptr<client::Reader>> open_object(
    const Call& call, const std::string& name,
    const std::function<Result<GetOptions>(const pb::Object&)>& choose_range) {
  const auto choose_and_reserve = [&](const pb::Object& object) -> Result<GetOptions> {
    const GetOptions range = TRY(choose_range(object));
    const uint64_t size = range.length > 0 ? content_bytes(object) : 0;
    TRY(call.reserve_memory(size <= limits::small_put_bytes ? size : download_memory_bytes));
    return range;
  };
  const auto open = [&](const client::Reader::Choice& adapted) {
    return client::Reader::open(call.directory, name, adapted);
  };
  return std::make_shared<client::Reader>(
      TRY(if_missing(with_s3_callback<client::Reader>(choose_and_reserve, open),
                     [&] { return no_such_key(call, split(name, '/')[0]); })));
}

Result<> remove_if_present(const Call& call, const std::vector<std::string>& names) {
  return if_missing(call.link.remove(names, call.cancellation()), [] { return Result<>(); });
}

Result<> store_body(const Call& call, pb::Object object, const std::string& algorithm,
                    OnStored then) {
  const std::optional<uint64_t> sent_size = parse_number(call.request.header("content-length"));
  if (!sent_size && lower_case(call.request.header("transfer-encoding")) != "chunked")
    return refuse(ErrorCode::MissingContentLength, "the header Content-Length is missing");
  const std::shared_ptr<Body> body = TRY(Body::open(call, algorithm));
  const std::optional<uint64_t> decoded_size =
      parse_number(call.request.header("x-amz-decoded-content-length"));
  const std::optional<uint64_t> size = decoded_size ? decoded_size : sent_size;
  auto begun = begin_writer(call, std::move(object), size);
  if (!begun) return then(call, begun.error());
  const std::shared_ptr<client::Writer> writer = *std::move(begun);
  // Memory was reserved for the announced size, so the body must not be allowed to exceed it.
  const auto remaining = std::make_shared<uint64_t>(size.value_or(UINT64_MAX));
  const ByteSink write = [writer, remaining](ByteView bytes) -> Result<> {
    if (bytes.size() > *remaining)
      return refuse(ErrorCode::IncompleteBody,
                    "the body is longer than its x-amz-decoded-content-length");
    *remaining -= bytes.size();
    return writer->write(bytes);
  };
  return call.receive([=](ByteView framed) { return body->add(framed, write); },
                      [=](const Call& resumed) {
                        return then(resumed,
                                    commit(resumed, *writer, std::bind_front(&Body::verify, body)));
                      });
}

Result<std::string> copy_source(const Request& request) {
  const std::vector<std::string> halves = split(request.header("x-amz-copy-source"), '?');
  if (halves.size() > 1 && halves[1] != "versionId=null")
    return refuse(ErrorCode::NotImplemented, "objects have no versions");
  const std::string name =
      percent_decode(halves[0].substr(halves[0].starts_with('/') ? 1 : 0)).value_or("");
  const size_t slash = name.find('/');
  if (slash == std::string::npos || !is_bucket_name(name.substr(0, slash)))
    return refuse(ErrorCode::InvalidArgument, "x-amz-copy-source must be BUCKET/KEY, URL-encoded");
  TRY(check_key(name.substr(slash + 1)));
  return name;
}

Result<> check_copy_conditions(const Request& request, const pb::Object& source) {
  if (evaluate_conditions(request, "x-amz-copy-source-", source) == ConditionResult::met) return {};
  return refuse(ErrorCode::PreconditionFailed, "the source does not meet the copy's conditions");
}

Result<> store_copy(const Call& call, const std::string& name,
                    const std::function<Result<pb::Object>(const pb::Object&)>& describe_copy,
                    std::string algorithm, OnStored then) {
  const auto copy = std::make_shared<Copy>();
  copy->then = then;
  uint64_t size = 0;
  copy->reader = TRY(open_object(call, name, [&](const pb::Object& source) -> Result<GetOptions> {
    const GetOptions range = TRY(choose_copy_range(call.request, source));
    size = std::min(range.length, content_bytes(source));
    return range;
  }));
  const http::Headers source_checksums = checksum_headers(copy->reader->object());
  if (algorithm.empty() && !source_checksums.empty())
    algorithm = source_checksums.begin()->first.substr(checksum_prefix.size());
  if (!algorithm.empty()) copy->checksum.emplace(algorithm);
  auto begun = begin_writer(call, TRY(describe_copy(copy->reader->object())), size);
  if (!begun) return then(call, begun.error());
  copy->writer = *std::move(begun);
  return call.defer([copy](const Call& resumed) { return copy_stripe(resumed, copy); });
}

std::string PageRequest::common_prefix(const std::string& key) const {
  const std::string_view without_upload_id = std::string_view(key).substr(0, key.find('\0'));
  const size_t at =
      delimiter.empty() ? std::string::npos : without_upload_id.find(delimiter, prefix.size());
  return at == std::string::npos ? "" : key.substr(0, at + delimiter.size());
}

Result<Page> list_page(const Call& call, const std::string& root, const PageRequest& page_request,
                       Listed listed) {
  Page page{.last = page_request.after};
  std::string cursor = page_request.after;
  for (size_t limit = page_request.max_entries + 1; page_request.max_entries > 0;) {
    const std::string prefix = root + page_request.prefix;
    std::vector<pb::Object> objects =
        TRY(listed == Listed::objects ? call.directory.list(prefix, root + cursor, limit)
                                      : call.directory.list_uploads(prefix, root + cursor, limit));
    if (objects.empty()) break;
    size_t entries = 0;
    for (pb::Object& object : objects) {
      object.set_name(object.name().substr(root.size()));
      const std::string common = page_request.common_prefix(object.name());
      // Appending 0xff moves the cursor past every key that has this common prefix.
      cursor = common.empty() ? object.name() : common + '\xff';
      if (!common.empty() && common <= page.last) continue;
      page.truncated = page.objects.size() + page.prefixes.size() == page_request.max_entries;
      if (page.truncated) return page;
      ++entries;
      page.last = common.empty() ? object.name() : common;
      if (common.empty()) {
        page.objects.push_back(std::move(object));
      } else {
        page.prefixes.push_back(common);
      }
    }
    // If most keys fall under a few common prefixes, it is cheaper to fetch small batches and skip
    // ahead.
    limit = std::max<size_t>(min_list_batch, 2 * entries);
  }
  return page;
}

}  // namespace mendcast::s3
