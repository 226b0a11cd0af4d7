#include "controller/history/step_messages.h"

#include "controller/history/ledger_page.h"

namespace mendcast::controller {

Result<pb::NodeRequest> request_for(const Catalog& catalog, const History::Step& step,
                                    size_t page_entries) {
  pb::NodeRequest request;
  *request.mutable_epoch() = step.epoch;
  switch (step.kind) {
    case History::Step::Kind::promise:
      request.mutable_promise();
      break;
    case History::Step::Kind::read_layout:
      request.mutable_read_ledger()->set_group(step.group);
      request.mutable_read_ledger()->set_after(keys::before_layout(step.group));
      break;
    case History::Step::Kind::erase_group:
      *request.mutable_erase_group() = TRY(retirement_record(catalog, step.group));
      break;
    case History::Step::Kind::replicate:
      *request.mutable_replicate() =
          TRY(ledger_page(catalog, step.epoch.number(), step.group, step.after, page_entries));
      request.mutable_replicate()->set_continues(step.continues);
      break;
  }
  return request;
}

pb::Layout layout_in(const pb::LedgerPage& page) {
  return page.entries().empty() ? pb::Layout() : page.entries(0).layout();
}

}  // namespace mendcast::controller
