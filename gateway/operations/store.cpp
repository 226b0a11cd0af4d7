#include "gateway/operations/store.h"

#include "common/base/text.h"
#include "common/model/multipart.h"
#include "gateway/protocol/conditions.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

constexpr uint32_t min_list_batch = 8;

// An estimate of the memory that a waiting download holds: one stripe, and each node's rows of it.
constexpr size_t download_memory_bytes = 3 * MiB / 2;

}  // namespace

Error no_such_key(const Call& call, const std::string& bucket) {
  const Result<pb::Object> found = find_bucket(call, bucket);
  return found ? refuse(ErrorCode::NoSuchKey, "there is no such key in the bucket '{}'", bucket)
               : found.error();
}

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

Result<client::Reader> open_object(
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
  return if_missing(with_s3_callback<client::Reader>(choose_and_reserve, open),
                    [&] { return no_such_key(call, split(name, '/')[0]); });
}

Result<> remove_if_present(const Call& call, const std::vector<std::string>& names) {
  return if_missing(call.link.remove(names, call.cancellation()), [] { return Result<>(); });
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
