#include "gateway/operations/store.h"

#include "common/base/text.h"
#include "common/base/version.h"
#include "common/model/multipart.h"
#include "gateway/operations/access.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/conditions.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

constexpr uint32_t min_list_batch = 8;

// An estimate of the memory that a waiting download holds: one stripe, and each node's rows of it.
constexpr size_t download_memory_bytes = 3 * MiB / 2;

void add_marker_headers(const Call& call, const pb::Object& marker) {
  call.add_header("x-amz-delete-marker", "true");
  add_version_header(call, marker);
}

}  // namespace

Error no_such_key(const Call& call, const std::string& selector) {
  const std::string bucket = split(selector, '/')[0];
  const Result<pb::BucketSettings> settings = find_settings(call, bucket);
  if (!settings) return settings.error();
  const std::string id = version_in(selector);
  if (!id.empty() && (id != null_version || is_versioned(*settings)))
    return refuse(ErrorCode::NoSuchVersion, "this key has no such version in the bucket '{}'",
                  bucket);
  if (is_versioned(*settings) && selector == call.request.object_name()) {
    const auto newest = call.directory.list(selector, "", 1, client::Directory::Versions::all);
    if (newest && !newest->empty() && newest->front().name() == selector &&
        newest->front().is_delete_marker())
      add_marker_headers(call, newest->front());
  }
  return refuse(ErrorCode::NoSuchKey, "there is no such key in the bucket '{}'", bucket);
}

void add_version_header(const Call& call, const pb::Object& version) {
  if (!version.version().id().empty()) call.add_header(version_header, version.version().id());
}

Result<> check_not_marker(const Call& call, const pb::Object& version) {
  if (!version.is_delete_marker()) return {};
  if (call.request.headers.contains("x-amz-copy-source"))
    return refuse(ErrorCode::InvalidRequest,
                  "the source is a delete marker, which cannot be copied");
  add_marker_headers(call, version);
  call.add_header("allow", "DELETE");
  call.add_header("last-modified", http::format_date(version.modified_unix_ms()));
  return refuse(ErrorCode::MethodNotAllowed,
                "that version is a delete marker, which can only be deleted");
}

Result<std::string> selector_for(const Call& call, const std::string& name,
                                 const std::optional<std::string>& version_id) {
  if (!version_id) return name;
  const std::string id = lower_case(*version_id);
  if (!is_version_id(id))
    return refuse(ErrorCode::InvalidArgument,
                  "that is not a version id; ListObjectVersions lists them");
  // A controller of an earlier release knows no selectors, and has only null versions.
  if (id == null_version && TRY(call.link.leader_protocol()) < protocol::protection) return name;
  return select_version(name, id);
}

Result<std::string> requested_version(const Call& call) {
  const Request& request = call.request;
  return selector_for(call, request.object_name(),
                      request.parameters.contains("versionId")
                          ? std::optional(request.parameter("versionId"))
                          : std::nullopt);
}

Result<pb::Object> find_object(const Call& call) {
  const std::string selector = TRY(requested_version(call));
  pb::Object object =
      TRY(if_missing(call.directory.locate(selector), [&] { return no_such_key(call, selector); }))
          .write()
          .object();
  TRY(check_not_marker(call, object));
  return object;
}

Result<> authorize_condition(const Call& call, const std::string& name,
                             const Condition& condition) {
  if ((condition.if_match.value_or("*") == "*" && condition.if_none_match.value_or("*") == "*") ||
      call.caller.rights.may_read(name))
    return {};
  return refuse(ErrorCode::AccessDenied,
                "a condition on an ETag needs the right to read the object");
}

Result<client::Precondition> write_precondition(const Call& call) {
  const Condition condition = write_condition(call.request);
  TRY(authorize_condition(call, call.request.object_name(), condition));
  return client::precondition_for(condition, call.request.object_name());
}

Result<pb::Object> update_metadata(const Call& call,
                                   const std::function<Result<>(pb::Object&)>& edit) {
  const client::Precondition precondition = TRY(write_precondition(call));
  const std::string selector = TRY(requested_version(call));
  const auto check_and_edit = [&](pb::Object& object) -> Result<> {
    TRY(check_not_marker(call, object));
    return edit(object);
  };
  const auto update = [&](const auto& adapted) {
    return client::update_metadata(call.link, selector, precondition, adapted, call.cancellation(),
                                   bypasses_governance(call));
  };
  return if_missing(with_s3_callback<pb::Object>(check_and_edit, update),
                    [&] { return no_such_key(call, selector); });
}

Result<client::Reader> open_object(
    const Call& call, const std::string& name,
    const std::function<Result<GetOptions>(const pb::Object&)>& choose_range) {
  const auto choose_and_reserve = [&](const pb::Object& object) -> Result<GetOptions> {
    TRY(check_not_marker(call, object));
    TRY(check_decryptable(call, object));
    const GetOptions range = TRY(choose_range(object));
    const uint64_t size = range.length > 0 ? content_bytes(object) : 0;
    TRY(call.reserve_memory(size <= limits::small_put_bytes ? size : download_memory_bytes));
    return range;
  };
  const auto open = [&](const client::Reader::Choice& adapted) {
    return client::Reader::open(call.directory, name, adapted);
  };
  return if_missing(with_s3_callback<client::Reader>(choose_and_reserve, open),
                    [&] { return no_such_key(call, name); });
}

Result<> check_decryptable(const Call& call, const pb::Object& object) {
  const mendcast::Result<> revealed = call.link.data_keys().check_revealed(object);
  return revealed ? Result<>()
                  : refuse(ErrorCode::AccessDenied, "the gateway lacks a key: {}",
                           revealed.error().message);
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
  const auto versions = listed == Listed::versions ? client::Directory::Versions::all
                                                   : client::Directory::Versions::current;
  for (size_t limit = page_request.max_entries + 1; page_request.max_entries > 0;) {
    const std::string prefix = root + page_request.prefix;
    std::vector<pb::Object> objects = TRY(
        listed == Listed::uploads ? call.directory.list_uploads(prefix, root + cursor, limit)
                                  : call.directory.list(prefix, root + cursor, limit, versions));
    if (objects.empty()) break;
    size_t entries = 0;
    for (pb::Object& object : objects) {
      object.set_name(select_version(object.name().substr(root.size()), object.version().id()));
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
