// Removes unused bases from the ledgers. Every new combination of plain slots adds a basis, and a
// basis of a wide code takes tens of kilobytes.
#pragma once

#include "controller/catalog/catalog.h"

namespace mendcast::controller {

/// Removes the bases that no write and no put in progress uses. Finding them takes a scan of all of
/// a group's writes, so a group is skipped unless it has more than two bases for each slot.
Result<> remove_unused_bases(Catalog& catalog);

}  // namespace mendcast::controller
