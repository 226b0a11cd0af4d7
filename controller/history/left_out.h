// Tracks the nodes and groups that a forced start went ahead without (rule 8 in docs/history.md).
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// The in-memory form of the nodes and groups in pb::LeftOut.
struct LeftOut {
  LeftOut() = default;
  explicit LeftOut(const pb::LeftOut& message);

  void add(const LeftOut& other);
  /// Adds the holders in `layout`, including the previous ones, for which `is_missing` is true.
  void add_holders(const pb::Layout& layout, const std::function<bool(const Id&)>& is_missing);
  bool operator==(const LeftOut&) const = default;

  std::map<Id, std::string> nodes;  ///< Each node's name, which is empty if it is not known.
  std::set<uint32_t> groups;
};

/// Lets `edit` change what is left out, and has the ledgers record the result.
void edit_left_out(Transaction& change, const std::function<void(LeftOut&)>& edit);

/// Gives up a group that is left out, by recording it as retired. Fails for any other group.
Result<> forget_group(Transaction& change, uint32_t group);

}  // namespace mendcast::controller
