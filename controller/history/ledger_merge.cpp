#include "controller/history/ledger_merge.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "controller/history/name_resolution.h"

namespace mendcast::controller {
namespace {

// Finds the uploads that have a manifest and all of its parts within one replica.
class CompletedUploads {
 public:
  void observe(const pb::Write& write) {
    if (write.object().has_assembly()) assemblies_.push_back(write.object().assembly());
    if (!parse_as<PartKey>(write.object().name())) return;
    pb::Write& known = parts_[write.object().name()];
    if (precedence(write) > precedence(known)) known = write;
  }

  void add_to(std::set<UploadKey>& uploads) const {
    for (const pb::Assembly& assembly : assemblies_) {
      const std::string prefix = PartKey::prefix(upload_of(assembly));
      std::vector<pb::Write> parts;
      for (auto part = parts_.lower_bound(prefix);
           part != parts_.end() && part->first.starts_with(prefix); ++part) {
        if (!part->second.deleted()) parts.push_back(part->second);
      }
      if (has_all_parts(assembly, parts)) uploads.insert(upload_of(assembly));
    }
  }

 private:
  std::vector<pb::Assembly> assemblies_;
  std::map<std::string, pb::Write> parts_;  // by name
};

// Inserts an entry under its own sequence number. Histories that have diverged may have used one
// number for two different entries, in which case this entry gets a new number.
Result<bool> insert_entry(Transaction& change, uint32_t group, pb::LedgerEntry entry) {
  const std::string key = keys::of(group, entry);
  const auto occupant =
      TRY(change.get(keys::sequences(group) + kv::encode_key_number(entry.sequence())));
  if (occupant && occupant != key) {
    const auto known = TRY(load<pb::LedgerEntry>(change, key));
    if (known && known->sequence() > entry.sequence()) return false;
    entry.set_sequence(change.next_sequence());
  }
  return change.merge(group, entry);
}

// Adds a tombstone's removal of a name, but not its deletion of a write. The new id is derived from
// the old one, so that merging the same history again adds nothing.
Result<> add_name_removal(Transaction& change, pb::Write tombstone) {
  tombstone.set_id(
      sha256(tombstone.id() + kv::encode_key_number(tombstone.order())).substr(0, id_bytes));
  if (TRY(change.get(keys::write(tombstone.group(), tombstone.id())))) return {};
  return change.append(std::move(tombstone));
}

// Merges an entry of a replica other than its group's newest. Returns whether the catalog changed.
Result<bool> merge_older_entry(Transaction& change, uint32_t group, const pb::LedgerEntry& entry) {
  if (removed_basis(entry) != 0) return false;
  const auto known = TRY(load<pb::LedgerEntry>(change, keys::of(group, entry)));
  if (!known && entry.has_basis()) {
    // The new sequence number overrides any tombstone with which the newer history removed it.
    TRY(change.append(group, entry));
    return true;
  }
  if (!known || !entry.has_write()) return insert_entry(change, group, entry);
  const pb::Write& write = entry.write();
  if (!write.deleted()) {
    TRY(remember_metadata(change, write));
    return !known->write().deleted() && TRY(insert_entry(change, group, entry));
  }
  if (write.object().name().empty() || known->sequence() == entry.sequence()) return false;
  TRY(add_name_removal(change, write));
  return true;
}

class LedgerMerger {
 public:
  LedgerMerger(Catalog& catalog, const RecoveryPlan& plan, const LedgerSource& read)
      : catalog_(catalog), plan_(plan), read_(read) {}

  // Merges one node's replica. The replicas of all groups must be merged newest first.
  Result<> merge(const RecoveryPlan::Source& source) {
    const uint32_t group = source.cursor.group();
    const bool is_newest = &source == plan_.ledgers.at(group).sources.data();
    CompletedUploads completed;
    pb::ReadLedger request;
    request.set_group(group);
    for (;;) {
      const pb::LedgerPage page = TRY(read_(source.node, request));
      if (page.entries().empty()) break;
      TRY(catalog_.update([&](Transaction& change) -> Result<> {
        for (const pb::LedgerEntry& entry : page.entries()) {
          if (plan_.newest.forced_epoch() > 0) completed.observe(entry.write());
          TRY(merge_entry(change, group, entry, is_newest));
        }
        return {};
      }));
      request.set_after(keys::of(group, *page.entries().rbegin()));
    }
    completed.add_to(completed_);
    return {};
  }

  // Returns true if the group's ledger has more than its newest replica had.
  bool is_extended(uint32_t group) const { return extended_.contains(group); }

 private:
  Result<> merge_entry(Transaction& change, uint32_t group, const pb::LedgerEntry& entry,
                       bool is_newest) {
    const auto part = parse_as<PartKey>(entry.write().object().name());
    if (part && completed_.contains(part->upload)) {
      // A newer replica has completed this upload, so no other may replace or remove its parts.
      if (TRY(change.get(keys::of(group, entry)))) return {};
      pb::Write tombstone;
      tombstone.set_id(entry.write().id());
      tombstone.set_group(group);
      tombstone.set_deleted(true);
      return change.append(std::move(tombstone));
    }
    if (is_newest) {
      TRY(insert_entry(change, group, entry));
    } else if (TRY(merge_older_entry(change, group, entry))) {
      extended_.insert(group);
    }
    return {};
  }

  Catalog& catalog_;
  const RecoveryPlan& plan_;
  const LedgerSource& read_;
  std::set<UploadKey> completed_;
  std::set<uint32_t> extended_;
};

// Records how far each replica was merged, so that compare_with_catalog() does not later take those
// replicas to be newer than the catalog.
void record_merge(Transaction& change, uint32_t group, const RecoveryPlan::Ledger& ledger,
                  bool is_extended) {
  const pb::Cursor& best = ledger.sources[0].cursor;
  pb::GroupRecord& record = change.edit_group(group);
  record.mutable_merged()->insert(ledger.terms.begin(), ledger.terms.end());
  for (const auto& [node, cursor] : ledger.sources) {
    record.set_sequence(std::max(record.sequence(), cursor.sequence()));
    record.set_purged_through(std::max(record.purged_through(), cursor.purged_through()));
  }
  record.set_founding_epoch(ledger.founding_epoch);
  record.set_forced_after(best.forced_after());
  record.set_forming(best.forming());
  record.set_draining(best.draining());
  if (!is_extended && !best.groups().empty()) record.set_recovered_term(best.term());
}

}  // namespace

Result<> merge_ledgers(Catalog& catalog, const RecoveryPlan& plan, const LedgerSource& read) {
  std::vector<const RecoveryPlan::Source*> sources;
  uint64_t last_sequence = 0;
  for (const auto& [group, ledger] : plan.ledgers) {
    for (const RecoveryPlan::Source& source : ledger.sources) {
      sources.push_back(&source);
      last_sequence = std::max(last_sequence, source.cursor.sequence());
    }
  }
  std::ranges::stable_sort(sources, std::greater(),
                           [](const auto* source) { return recency(source->cursor); });
  // The entries that the recovery appends must come after those of every replica.
  TRY(catalog.update([&](Transaction& change) {
    change.edit_cluster().set_sequence(last_sequence);
    return Result<>();
  }));
  LedgerMerger merger(catalog, plan, read);
  for (const RecoveryPlan::Source* source : sources) TRY(merger.merge(*source));
  return catalog.update([&](Transaction& change) {
    for (const auto& [group, ledger] : plan.ledgers)
      record_merge(change, group, ledger, merger.is_extended(group));
    return Result<>();
  });
}

}  // namespace mendcast::controller
