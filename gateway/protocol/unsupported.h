// Rejects requests for S3 features that the gateway does not implement.
//
// Like S3, the gateway ignores most unknown parameters and headers. It rejects only those that
// would change the request's meaning, or that ask for a guarantee which it cannot give, such as
// replication.
#pragma once

#include "gateway/protocol/request.h"

namespace mendcast::s3 {

/// Fails with NotImplemented if `request` uses such a feature. `supported_options` lists the
/// parameters and headers that the request's operation does implement, in the format of
/// `matches_list`.
Result<> check_supported(const Request& request, const std::string& supported_options);

}  // namespace mendcast::s3
