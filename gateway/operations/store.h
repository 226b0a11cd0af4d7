// Maps S3 objects onto the cluster. Key K in bucket B is stored as the object "B/K".
#pragma once

#include "client/get/reader.h"
#include "client/put/writer.h"
#include "common/model/multipart.h"
#include "common/model/versions.h"
#include "gateway/operations/bucket_record.h"

namespace mendcast::s3 {

/// Returns the selector of the version that a client calls `version_id`, or of the current version.
Result<std::string> selector_for(const Call& call, const std::string& name,
                                 const std::optional<std::string>& version_id);

/// Returns the selector of the request's object and its versionId parameter.
Result<std::string> requested_version(const Call& call);

/// Returns the error for a selector that has found nothing: NoSuchKey, NoSuchVersion or
/// NoSuchBucket.
Error no_such_key(const Call& call, const std::string& selector);

/// Names the version in the response, unless its bucket has never been versioned.
void add_version_header(const Call& call, const pb::Object& version);

/// Fails if a request has selected a delete marker by its id.
Result<> check_not_marker(const Call& call, const pb::Object& version);

/// Returns the version that the request names.
Result<pb::Object> find_object(const Call& call);

/// Applies `edit` to the metadata of the request's object, subject to the request's If-Match and
/// If-None-Match headers. No data is moved.
Result<pb::Object> update_metadata(const Call& call,
                                   const std::function<Result<>(pb::Object&)>& edit);
/// Opens the version that `name` selects, for reading. `choose_range` receives the object, and
/// returns the bytes to read or an error. Fails with NoSuchKey or NoSuchBucket if the object is
/// missing.
Result<client::Reader> open_object(
    const Call& call, const std::string& name,
    const std::function<Result<GetOptions>(const pb::Object&)>& choose_range);
/// Fails if the object is encrypted, and the gateway does not have its data key.
Result<> check_decryptable(const Call& call, const pb::Object& object);

/// Deletes the named objects. It is not an error if they do not exist.
Result<> remove_if_present(const Call& call, const std::vector<std::string>& names);

/// Fails if `condition` compares an ETag and the caller may not read `name`. The result of the
/// comparison would reveal information about the object's content.
Result<> authorize_condition(const Call& call, const std::string& name, const Condition& condition);
/// Authorises the request's If-Match and If-None-Match headers, and returns them as a precondition.
Result<client::Precondition> write_precondition(const Call& call);

/// The header of a bucket's record that stores its region.
inline const std::string location_header = "location";

/// One page of a listing. Keys that share a prefix up to the delimiter are combined into one entry
/// in `prefixes`.
struct Page {
  std::vector<pb::Object> objects;  ///< Each object's name is replaced by its key.
  std::vector<std::string> prefixes;
  bool truncated = false;
  std::string last;  ///< The last key or prefix. The next page starts after it.
};

struct PageRequest {
  std::string prefix;
  std::string delimiter;
  std::string after;
  size_t max_entries;

  /// Returns the common prefix under which `key` is listed, or "" if the key is listed by itself.
  std::string common_prefix(const std::string& key) const;
};
enum class Listed { objects, versions, uploads };
/// Lists one page of the objects whose names begin with `root`. An object's key is the rest of its
/// name. The key of a version or an upload is followed by a zero byte and its id.
Result<Page> list_page(const Call& call, const std::string& root, const PageRequest& page_request,
                       Listed listed = Listed::objects);

}  // namespace mendcast::s3
