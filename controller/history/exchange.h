// Between History's steps and the messages that a node knows.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/history/history.h"

namespace mendcast::controller {

/// A feed has at most `page_entries`.
Result<pb::NodeRequest> request_for(const Catalog& catalog, const History::Step& step,
                                    size_t page_entries = limits::page_entries);

/// From the answer to a `read_layout` step. Empty if the copy has none.
pb::Layout layout_in(const pb::LedgerPage& page);

}  // namespace mendcast::controller
