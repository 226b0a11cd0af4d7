// How S3's things lie in the cluster. The key K of the bucket B is the object B/K. A bucket exists
// if it has a record, or if any object's name begins with B/.
#pragma once

#include "client/get/reader.h"
#include "client/put/writer.h"
#include "gateway/operations/call.h"

namespace mendcast::s3 {

/// The bucket's record, or else its first object.
Result<pb::Object> find_bucket(const Call& call, const std::string& bucket);
/// The same for the request's bucket, whose region it adds to the answer.
Result<pb::Object> find_own_bucket(const Call& call);
/// Before a change: also gives the bucket a record, so that it outlasts its objects.
Result<> claim_bucket(const Call& call);
/// The one that the request names. It fails with NoSuchKey, or with NoSuchBucket if that is why.
Result<pb::Object> find_object(const Call& call);
/// Changes what that says of itself, under the request's conditions. No data moves.
Result<pb::Object> update_metadata(const Call& call,
                                   const std::function<Result<>(pb::Object&)>& edit);
/// Fails likewise if there is no object `name`.
Result<std::shared_ptr<client::Reader>> open_object(
    const Call& call, const std::string& name,
    const std::function<Result<GetOptions>(const pb::Object&)>& choose);
Result<> remove_if_there(const Call& call, const std::vector<std::string>& names);

/// A condition that names an ETag would tell of the content, so it needs the right to read.
Result<> check_may_compare(const Call& call, const Condition& condition);
/// For the request's If-Match and If-None-Match.
Result<client::Precondition> write_check(const Call& call);

/// How an operation goes on once its object is stored, or the cluster has refused it.
using OnStored = Result<> (*)(const Call&, const Result<pb::Object>&);

/// Stores the request's body as `object`. `algorithm` is as for Body.
Result<> store_body(const Call& call, pb::Object object, const std::string& algorithm,
                    OnStored then);

/// The object that x-amz-copy-source names.
Result<std::string> copy_source(const Request& request);
Result<> check_copy_conditions(const Request& request, const pb::Object& source);
/// Stores the content of the object `name`, or its x-amz-copy-source-range, as what `make` gives
/// for it. `algorithm` is a checksum to work out, or "" for that of the source.
Result<> store_copy(const Call& call, const std::string& name,
                    const std::function<Result<pb::Object>(const pb::Object&)>& make,
                    std::string algorithm, OnStored then);

/// Where a bucket's record has its region.
inline const std::string location_header = "location";
/// Where an upload's record has the key that it is for.
inline const std::string upload_key_header = "key";

/// One page of a listing, in which all keys that share a prefix up to the delimiter are one entry.
struct Page {
  std::vector<pb::Object> objects;  ///< Named by their keys.
  std::vector<std::string> prefixes;
  bool truncated = false;
  std::string last;
};
struct PageRequest {
  std::string prefix;
  std::string delimiter;
  std::string after;
  size_t most;

  /// What `key` is listed under if that is a common prefix, and otherwise "".
  std::string common_prefix(const std::string& key) const;
};
/// Keys are what follows `root` in the objects' names.
Result<Page> list_page(const Call& call, const std::string& root, const PageRequest& wanted);

}  // namespace mendcast::s3
