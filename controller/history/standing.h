// How a node's copy of a ledger stands to the catalog.
#pragma once

#include <algorithm>

#include "controller/catalog/state.h"

namespace mendcast::controller {

enum class Standing {
  prefix,    ///< It is the catalog's ledger as that once was, and can be fed from there.
  outdated,  ///< It has no acknowledged change that the catalog lacks, and is sent afresh.
  newer,     ///< It may have one.
  obsolete,  ///< Of a group that the catalog lacks, and that never took a write or is retired.
  stranded,  ///< Of a group that an operator went ahead without.
};

Standing standing_of(const State& state, const pb::Cursor& copy);

/// `retired` is as in ClusterRecord. A later copy of a group that is not closed comes of a forced
/// start.
inline bool is_retired(const google::protobuf::Map<uint32_t, uint32_t>& retired,
                       const pb::Cursor& copy) {
  return retired.contains(copy.group()) &&
         (std::ranges::count(copy.closed_groups(), copy.group()) > 0 ||
          copy.epoch() <= retired.at(copy.group()));
}

/// Whether the catalog is older than a retirement that a node has witnessed, and no operator has
/// overruled.
bool has_missed_retirement(const State& state, const pb::Cursor& retirement);

/// Whether a copy went further than the nodes that were at hand for a forced start.
inline bool was_missed(const pb::Cursor& copy, uint32_t forced_epoch, uint64_t forced_after) {
  return copy.epoch() < forced_epoch && copy.sequence() > forced_after;
}

/// A copy that has missed tombstones which are gone would bring their objects back.
inline bool missed_purge(const pb::Cursor& copy, uint64_t purged_through) {
  return std::max(copy.sequence(), copy.purged_through()) < purged_through;
}

}  // namespace mendcast::controller
