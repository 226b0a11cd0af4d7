#include "controller/objects/read_leases.h"

namespace mendcast::controller {
namespace {

constexpr Duration grace_time = 5 * limits::read_renewal_interval / 2;

template <typename Key>
void age_entries(std::map<Key, Duration>& times, Duration elapsed) {
  for (auto& [key, left] : times) left -= elapsed;
  std::erase_if(times, [](const auto& entry) { return entry.second < Duration(); });
}

}  // namespace

ReadLeases::ReadLeases(Catalog& catalog) : catalog_(catalog) {
  const Snapshot state = catalog.state();
  if (!state->groups.empty() || state->cluster.recovering()) table_.set({.grace = grace_time});
}

bool ReadLeases::Table::renew(const Id& write, const Id& reader) {
  if (leases.size() >= limits::max_read_leases && !leases.contains({write, reader})) return false;
  leases[{write, reader}] = limits::read_lease_time;
  return true;
}

// A single-stripe object usually needs no lease. A reader that loses the race with an overwrite
// looks the name up again, and asks for one then.
bool ReadLeases::needs_lease(const pb::Write& write) const {
  const Snapshot state = catalog_.state();
  const uint64_t columns = state->group(write.group()).code.columns();
  return write.object().has_assembly() || write.object().size() > columns * write.packet_bytes();
}

Result<pb::Location> ReadLeases::begin(const Id& reader, bool always_lease,
                                       const std::function<Result<pb::Location>()>& look_up) {
  pb::Location location = TRY(look_up());
  for (int tries = 0; tries < limits::max_conditional_attempts; ++tries) {
    const bool is_small = !needs_lease(location.write());
    if (reader.empty() || (is_small && !always_lease)) break;
    const Id write = location.write().id();
    bool is_leased = false;
    const bool was_released = table_.with([&](Table& table) {
      is_leased = table.renew(write, reader);
      return table.released.contains(write);
    });
    if (was_released) TRY(catalog_.await_updates());  // these include the one that deletes it
    // The release of a small write is not remembered, so it may have happened since the lookup.
    if (was_released || is_small) {
      location = TRY(look_up());
      if (location.write().id() != write) continue;
    }
    location.set_leased(is_leased);
    break;
  }
  return location;
}

void ReadLeases::update(const pb::ReadLeases& leases) {
  table_.with([&](Table& table) {
    for (const auto& lease : leases.renewed()) table.renew(lease.write(), lease.reader());
    for (const auto& lease : leases.ended()) table.leases.erase({lease.write(), lease.reader()});
  });
}

void ReadLeases::expire(Duration elapsed) {
  table_.with([&](Table& table) {
    age_entries(table.leases, elapsed);
    age_entries(table.released, elapsed);
    table.grace -= std::min(table.grace, elapsed);
  });
}

// The grace period after start-up covers writes that an earlier controller may have been keeping
// for readers, and manifests, whose readers have yet to open the parts. For any other write it
// would only delay deletion.
bool ReadLeases::release(const pb::Write& write, uint64_t superseded_at) {
  const bool has_grace = write.object().has_assembly() ||
                         superseded_at >> limits::epoch_shift < catalog_.state()->cluster.epoch();
  const bool is_small = !needs_lease(write);
  return table_.with([&](Table& table) {
    const auto first = table.leases.lower_bound({write.id(), ""});
    if (first != table.leases.end() && first->first.first == write.id()) return false;
    if (is_small) return true;
    if (table.grace > Duration() && has_grace) return false;
    table.released[write.id()] = limits::read_lease_time;
    return true;
  });
}

}  // namespace mendcast::controller
