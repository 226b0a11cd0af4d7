// Converts between object locks and S3's headers and XML documents.
#pragma once

#include "gateway/protocol/request.h"
#include "gateway/protocol/xml.h"
#include "proto/protection.pb.h"

namespace mendcast::s3 {

using ObjectLock = pb::BucketSettings::ObjectLock;

/// Parses the x-amz-object-lock-* headers. The result is empty if they ask for no protection.
Result<pb::Lock> lock_in_headers(const Request& request);
http::Headers lock_headers(const pb::Lock& lock);

/// Parses a Retention document, which may be empty to remove the retention.
Result<pb::Lock> parse_retention(const std::string& body);
XmlDocument retention_document(const pb::Lock& lock);

Result<bool> parse_legal_hold(const std::string& body);
XmlDocument legal_hold_document(bool is_on);

Result<ObjectLock> parse_object_lock(const std::string& body);
XmlDocument object_lock_document(const ObjectLock& configuration);

}  // namespace mendcast::s3
