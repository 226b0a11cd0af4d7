#include "node/store/pending_shards.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/base/crypto.h"

namespace mendcast::node {
namespace {

constexpr std::string_view put_prefix = "put-";

}  // namespace

Result<> PendingShards::recover() {
  TRY(make_directories(folder_));
  return list_directory(folder_, [&](std::string_view name) {
    if (name.starts_with(PartialShards::prefix) && partial_shards_.recover(name)) return;
    const std::optional<Id> write =
        name.starts_with(put_prefix) ? from_hex(name.substr(put_prefix.size())) : std::nullopt;
    if (write) kept_.with([&](std::set<Id>& kept) { kept.insert(*write); });
    if (!write) unlink(fmt::format("{}/{}", folder_, name).c_str());
  });
}

// The error is not ErrorKind::unavailable, because that would make the writer keep reconnecting.
Result<std::shared_ptr<void>> PendingShards::acquire_long_put_permit() const {
  if (std::cmp_less_equal(permit_.use_count(), limits::max_multi_stripe_puts)) return permit_;
  return fail(ErrorKind::conflict, "it has {} large puts under way, which is the limit; try again",
              limits::max_multi_stripe_puts);
}

std::unique_ptr<PendingShard> PendingShards::create() {
  return std::make_unique<PendingShard>(folder_ + "/" + to_hex(random_id()), std::nullopt, bytes_);
}

Result<std::unique_ptr<PendingShard>> PendingShards::open_for(const Id& write) {
  const bool was_kept = take_kept(write);
  if (!was_kept && exists(path_for(write)))
    return fail(ErrorKind::unavailable, "an earlier connection is still writing this shard");
  return std::make_unique<PendingShard>(
      path_for(write), TRY(File::open(path_for(write), O_RDWR | O_CREAT | (was_kept ? 0 : O_EXCL))),
      bytes_);
}

std::string PendingShards::path_for(const Id& write) const {
  return fmt::format("{}/{}{}", folder_, put_prefix, to_hex(write));
}

void PendingShards::discard(const Id& write) {
  if (take_kept(write)) unlink(path_for(write).c_str());
}

void PendingShards::expire() {
  partial_shards_.expire();
  if (Clock::now() < started_at_ + limits::pending_shard_expiry) return;
  for (const Id& write : kept_.copy()) discard(write);
}

bool PendingShards::take_kept(const Id& write) {
  return kept_.with([&](std::set<Id>& kept) { return kept.erase(write) > 0; });
}

}  // namespace mendcast::node
