#include "common/base/version.h"

namespace mendcast {

const char* release_version() { return MENDCAST_VERSION; }

}  // namespace mendcast
