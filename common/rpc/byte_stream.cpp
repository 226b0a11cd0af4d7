#include "common/rpc/byte_stream.h"

#include "common/base/error.h"
#include "common/base/units.h"

namespace mendcast {

Result<> ByteStream::flush(Duration timeout) {
  for (std::optional<StallTimer> timer; !TRY(try_flush());) {
    if (!timer) timer.emplace(*this, timeout);
    io::WaitSet set;
    watch(set, /*for_input=*/false);
    TRY(timer->check(set));
    if (!set.wait()) return io::cancelled_error();
  }
  return {};
}

bool ByteStream::await_input(Duration timeout) {
  for (const Time deadline = Clock::now() + timeout; !has_input();) {
    io::WaitSet set;
    watch(set);
    if (Clock::now() >= deadline || !set.add(deadline).wait()) return false;
  }
  return true;
}

StallTimer::StallTimer(const ByteStream& stream, Duration timeout)
    : stream_(stream), timeout_(timeout) {}

Result<> StallTimer::check(io::WaitSet& set) {
  if (Clock::now() >= check_at_) {
    const ByteStream::Progress progress = stream_.progress();
    if (std::exchange(bytes_, progress.bytes) != progress.bytes)
      progress_at_ = std::max(progress_at_, progress.at);
    check_at_ = progress_at_ + timeout_ + progress.allowance;
    if (Clock::now() >= check_at_) return timeout_error(timeout_);
  }
  set.add(check_at_);
  return {};
}

Error timeout_error(Duration timeout) {
  return fail(ErrorKind::unavailable, "no answer for {}", format_duration(timeout));
}

Error closed_error() { return fail(ErrorKind::unavailable, "the connection was closed"); }

}  // namespace mendcast
