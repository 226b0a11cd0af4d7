// The catalog's keys, besides those of ledger entries, and what is stored under each.
#pragma once

#include "common/model/ledger.h"

namespace mendcast::keys {

inline const std::string cluster = "c";   // ClusterRecord
inline const std::string position = "l";  // Position
inline const std::string scrub = "k";     // ScrubRecord

// Each of these begins many keys. What follows it in the key is in brackets.
inline const std::string nodes = "n";        // [node] NodeRecord
inline const std::string terms = "t";        // [term] TermRecord
inline const std::string groups = "g";       // [group] GroupRecord
inline const std::string rounds = "r";       // [number] Round
inline const std::string names = "o";        // [name] the key of the write that stands
inline const std::string pending = "u";      // [write] Write: begun, and not committed
inline const std::string superseded = "x";   // [a write's key] Cursor: where its successor is
inline const std::string removals = "q";     // [two bytes of a request's id] the last such id
inline const std::string whereabouts = "w";  // [group, write] its placement's id

inline std::string in_group(const std::string& prefix, uint32_t group) {
  return prefix + kv::number_key(group);
}
inline std::string sequences(uint32_t group) {
  return in_group("s", group);
}  // [sequence] an entry's key
inline std::string tombstones(uint32_t group) {
  return in_group("d", group);
}  // [sequence] an entry's key
inline std::string placements(uint32_t group) { return in_group("p", group); }  // [id] Placement
inline std::string members(uint32_t group, const Id& placement) {               // [write] nothing
  return in_group("m", group) + placement;
}

/// The id that ends a key.
inline Id last_id(const std::string& key) { return key.substr(key.size() - id_bytes); }

}  // namespace mendcast::keys
