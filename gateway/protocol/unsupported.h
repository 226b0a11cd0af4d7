// What the gateway refuses to overlook: whatever would change the meaning of a request, or make a
// promise that is not kept. All else that it does not know it ignores, as S3 does.
#pragma once

#include "gateway/protocol/request.h"

namespace mendcast::s3 {

/// `taken` lists those of such parameters and headers that the operation carries out.
Result<> check_supported(const Request& request, const std::string& taken);

}  // namespace mendcast::s3
