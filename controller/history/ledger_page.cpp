#include "controller/history/ledger_page.h"

namespace mendcast::controller {
namespace {

// Returns the cursor of a replica that has all of the group's ledger. A cursor also carries the
// cluster-wide facts that a recovery needs, such as the list of groups (rule 2).
Result<pb::Cursor> cursor_at_end(kv::Reader& view, const pb::ClusterRecord& cluster,
                                 uint32_t group) {
  pb::Cursor cursor;
  cursor.set_group(group);
  cursor.set_term(cluster.term());
  cursor.set_epoch(cluster.epoch());
  cursor.set_last_group(cluster.last_group());
  cursor.set_settled_epoch(cluster.settled_epoch());
  cursor.set_forced_epoch(cluster.forced_epoch());
  cursor.set_rebalancing(cluster.rebalancing());
  *cursor.mutable_retired_groups() = cluster.retired_groups();
  if (cluster.has_left_out()) *cursor.mutable_left_out() = cluster.left_out();
  TRY(for_each(view, keys::groups, [&](const kv::Entry& entry) -> Result<> {
    const auto id = static_cast<uint32_t>(kv::decode_key_number(entry.key));
    const auto record = TRY(parse<pb::GroupRecord>(entry.value));
    if (id == group || !record.forming() || record.listed_at() > 0)
      (*cursor.mutable_groups())[id] = record.founding_epoch();
    if (record.closed()) cursor.add_closed_groups(id);
    if (id != group) return {};
    cursor.set_sequence(record.sequence());
    cursor.set_purged_through(record.purged_through());
    cursor.set_forming(record.forming());
    cursor.set_draining(record.draining());
    cursor.set_forced_after(record.forced_after());
    return {};
  }));
  return cursor;
}

}  // namespace

Result<pb::Cursor> retirement_record(const Catalog& catalog, uint32_t group) {
  const std::unique_ptr<kv::Reader> view = TRY(catalog.view());
  const pb::ClusterRecord cluster = TRY(load_cluster(*view));
  if (cluster.established_epoch() != cluster.epoch())
    return fail(ErrorKind::unavailable, "the controller is starting a new epoch");
  pb::Cursor cursor = TRY(cursor_at_end(*view, cluster, group));
  cursor.set_sequence(cluster.retired_at());
  return cursor;
}

Result<pb::LedgerUpdate> ledger_page(const Catalog& catalog, uint32_t epoch, uint32_t group,
                                     uint64_t after, size_t limit) {
  const std::unique_ptr<kv::Reader> view = TRY(catalog.view());
  const pb::ClusterRecord cluster = TRY(load_cluster(*view));
  if (cluster.epoch() != epoch || cluster.established_epoch() != epoch)
    return fail(ErrorKind::unavailable, "the controller is starting a new epoch");
  if (cluster.retired_groups().contains(group))
    return fail(ErrorKind::unavailable, "group {} has just been retired", group);
  pb::LedgerUpdate update;
  update.set_cluster(cluster.id());
  update.set_after(after);
  *update.mutable_cursor() = TRY(cursor_at_end(*view, cluster, group));

  const std::string prefix = keys::sequences(group);
  uint64_t last = after;
  size_t bytes = 0;
  for (const kv::Entry& index :
       TRY(view->scan(prefix, prefix + kv::encode_key_number(after), limit + 1))) {
    if (limit-- == 0 || bytes >= limits::ledger_page_bytes) {
      update.mutable_cursor()->set_partial(true);
      update.mutable_cursor()->set_sequence(last);
      break;
    }
    last = kv::decode_key_number(index.key);
    auto entry = TRY(load<pb::LedgerEntry>(*view, index.value));
    if (!entry) continue;
    bytes += entry->ByteSizeLong();
    *update.add_entries() = *std::move(entry);
  }
  return update;
}

}  // namespace mendcast::controller
