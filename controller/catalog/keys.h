// The catalog's keys, and the value stored under each. The keys of ledger entries are in
// common/model/ledger.h.
#pragma once

#include "common/model/ledger.h"

namespace mendcast::keys {

inline const std::string cluster = "c";   // ClusterRecord
inline const std::string position = "l";  // Position
inline const std::string purge = "a";     // PurgeRecord

// The rest are key prefixes. Each comment reads "what follows the prefix -> value".

inline const std::string nodes = "n";    // node id -> NodeRecord
inline const std::string scrub = "k";    // node id (none in version 1.0) -> ScrubRecord
inline const std::string terms = "t";    // term -> TermRecord
inline const std::string groups = "g";   // group -> GroupRecord
inline const std::string rounds = "r";   // round number -> Round
inline const std::string names = "o";    // stored name -> key of its write
inline const std::string pending = "u";  // write id -> Write that has begun but not committed

/// Key of a superseded write -> Cursor of the ledger entry that superseded it.
inline const std::string superseded = "x";
/// Id of a request that has taken effect -> Cursor of its ledger entry. Used to detect retries.
inline const std::string requests = "i";
/// First two bytes of a remove request's id -> the latest such id. Only version 1.0 writes these.
inline const std::string old_removals = "q";
/// The upload_sort_key of an open upload -> the name of its record.
inline const std::string uploads = "v";
/// Put order and object name -> Write with the latest metadata. These exist only during a recovery.
inline const std::string merged_metadata = "z";
/// A bucket's name -> the latest BucketSettings among the copies in the ledgers.
inline const std::string settings = "f";
/// A bucket's name, or nothing for the objects that are in no bucket -> BucketUsage.
inline const std::string usage = "b";
/// Group and write id -> id of the write's placement.
inline const std::string write_locations = "w";

inline std::string in_group(const std::string& prefix, uint32_t group) {
  return prefix + kv::encode_key_number(group);
}
/// Sequence number -> key of the ledger entry with that number.
inline std::string sequences(uint32_t group) { return in_group("s", group); }
/// Sequence number -> key of the tombstone with that number.
inline std::string tombstones(uint32_t group) { return in_group("d", group); }
/// Write id -> key of the write. Lists the writes that have no shards, and so are in no placement.
inline std::string shardless(uint32_t group) { return in_group("h", group); }
/// Placement id -> Placement.
inline std::string placements(uint32_t group) { return in_group("p", group); }
/// Write id -> empty value. Lists the writes that belong to a placement.
inline std::string members(uint32_t group, const Id& placement) {
  return in_group("m", group) + placement;
}

/// Returns the id at the end of `key`.
inline Id last_id(const std::string& key) { return key.substr(key.size() - id_bytes); }

}  // namespace mendcast::keys
