// The cluster at a glance. Its cost does not depend on the number of objects.
#pragma once

#include "controller/context.h"

namespace mendcast::controller {

Result<pb::Status> cluster_status(Context& context);

}  // namespace mendcast::controller
