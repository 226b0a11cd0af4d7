#include "common/base/exceptions.h"

#include <new>
#include <system_error>

namespace mendcast {

Error error_from(const std::exception& exception) {
  const auto* system = dynamic_cast<const std::system_error*>(&exception);
  if (system != nullptr && system->code() == std::errc::resource_unavailable_try_again) {
    return fail(ErrorKind::unavailable,
                "cannot start a thread; raise the limit on threads (ulimit -u, or systemd's "
                "TasksMax), or free some memory");
  }
  if (dynamic_cast<const std::bad_alloc*>(&exception) != nullptr)
    return fail(ErrorKind::unavailable, "out of memory; free some, or raise the process's limit");
  return fail(ErrorKind::io, "unexpected exception ({}); report this as a bug in Mendcast",
              exception.what());
}

}  // namespace mendcast
