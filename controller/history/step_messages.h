// Converts between History's steps and the messages that are exchanged with nodes.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/history/history.h"

namespace mendcast::controller {

/// Builds the request that carries out `step`. A ledger update has at most `page_entries` entries.
Result<pb::NodeRequest> request_for(const Catalog& catalog, const History::Step& step,
                                    size_t page_entries = limits::page_entries);

/// Extracts the layout from the reply to a `read_layout` step. The result is empty if the node's
/// replica has no layout.
pb::Layout layout_in(const pb::LedgerPage& page);

}  // namespace mendcast::controller
