// The S3 operations, named as in the S3 API. Each one sends a response through `call`, or returns
// an error for the caller to send.
#pragma once

#include "gateway/operations/call.h"

namespace mendcast::s3 {

// buckets.cpp
Result<> list_buckets(const Call& call);
Result<> create_bucket(const Call& call);
Result<> head_bucket(const Call& call);
Result<> get_bucket_location(const Call& call);
Result<> delete_bucket(const Call& call);

// listings.cpp
Result<> list_objects(const Call& call);
Result<> list_objects_v2(const Call& call);
Result<> list_object_versions(const Call& call);
Result<> list_multipart_uploads(const Call& call);

// objects.cpp
Result<> put_object(const Call& call);
Result<> copy_object(const Call& call);

// deletes.cpp
Result<> delete_object(const Call& call);
Result<> delete_objects(const Call& call);

// reads.cpp
Result<> get_object(const Call& call);
Result<> head_object(const Call& call);
Result<> get_object_attributes(const Call& call);

// tagging.cpp
Result<> get_object_tagging(const Call& call);
Result<> put_object_tagging(const Call& call);
Result<> delete_object_tagging(const Call& call);
Result<> get_bucket_tagging(const Call& call);
Result<> put_bucket_tagging(const Call& call);
Result<> delete_bucket_tagging(const Call& call);

// acls.cpp (for both buckets and objects)
Result<> get_acl(const Call& call);
Result<> put_acl(const Call& call);

// cors.cpp
Result<> get_bucket_cors(const Call& call);
Result<> put_bucket_cors(const Call& call);
Result<> delete_bucket_cors(const Call& call);

// multipart.cpp
Result<> create_multipart_upload(const Call& call);
Result<> upload_part(const Call& call);
Result<> upload_part_copy(const Call& call);
Result<> list_parts(const Call& call);
Result<> complete_multipart_upload(const Call& call);
Result<> abort_multipart_upload(const Call& call);

// forms.cpp
Result<> post_object(const Call& call);

// versioning.cpp
Result<> get_bucket_versioning(const Call& call);
Result<> put_bucket_versioning(const Call& call);
Result<> get_object_lock_configuration(const Call& call);
Result<> put_object_lock_configuration(const Call& call);
Result<> get_object_retention(const Call& call);
Result<> put_object_retention(const Call& call);
Result<> get_object_legal_hold(const Call& call);
Result<> put_object_legal_hold(const Call& call);

// lifecycle.cpp
Result<> get_bucket_lifecycle(const Call& call);
Result<> put_bucket_lifecycle(const Call& call);
Result<> delete_bucket_lifecycle(const Call& call);

// encryption.cpp
Result<> get_bucket_encryption(const Call& call);
Result<> put_bucket_encryption(const Call& call);
Result<> delete_bucket_encryption(const Call& call);

// public_access.cpp
Result<> get_bucket_policy(const Call& call);
Result<> put_bucket_policy(const Call& call);
Result<> delete_bucket_policy(const Call& call);
Result<> get_bucket_policy_status(const Call& call);
Result<> get_public_access_block(const Call& call);
Result<> put_public_access_block(const Call& call);
Result<> delete_public_access_block(const Call& call);

}  // namespace mendcast::s3
