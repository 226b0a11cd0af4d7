// Converts between a bucket's lifecycle rules and S3's LifecycleConfiguration document.
#pragma once

#include "gateway/protocol/xml.h"
#include "proto/protection.pb.h"

namespace mendcast::s3 {

/// A rule without an id is given one. Transitions to other storage classes are NotImplemented.
Result<pb::BucketSettings::Lifecycle> parse_lifecycle(const std::string& body);

XmlDocument lifecycle_document(const pb::BucketSettings::Lifecycle& lifecycle);

}  // namespace mendcast::s3
