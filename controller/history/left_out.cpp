#include "controller/history/left_out.h"

#include "controller/history/retirement.h"

namespace mendcast::controller {

LeftOut::LeftOut(const pb::LeftOut& message)
    : groups(message.groups().begin(), message.groups().end()) {
  for (const pb::LeftOut::Node& node : message.nodes()) nodes[node.id()] = node.name();
}

void LeftOut::add(const LeftOut& other) {
  nodes.insert(other.nodes.begin(), other.nodes.end());
  groups.insert(other.groups.begin(), other.groups.end());
}

void LeftOut::add_holders(const pb::Layout& layout,
                          const std::function<bool(const Id&)>& is_missing) {
  for (const pb::Slot& slot : layout.slots()) {
    if (is_missing(slot.node())) nodes.try_emplace(slot.node(), slot.node_name());
  }
  for (const Id& node : layout.previous()) {
    if (is_missing(node)) nodes.try_emplace(node);
  }
}

void edit_left_out(Transaction& change, const std::function<void(LeftOut&)>& edit) {
  const LeftOut before(change.state().cluster.left_out());
  LeftOut after = before;
  edit(after);
  if (after == before) return;
  pb::LeftOut& message = *change.edit_cluster().mutable_left_out();
  message.clear_nodes();
  for (const auto& [id, name] : after.nodes) {
    pb::LeftOut::Node& node = *message.add_nodes();
    node.set_id(id);
    node.set_name(name);
  }
  message.mutable_groups()->Assign(after.groups.begin(), after.groups.end());
  if (!change.state().has_left_out()) change.edit_cluster().clear_left_out();
  // Establishing an epoch advances every ledger anyway.
  if (change.state().is_established()) change.touch_all();
}

Result<> forget_group(Transaction& change, uint32_t group) {
  if (change.state().groups.contains(group))
    return fail(ErrorKind::conflict, "group {0} is in use; empty it with: mendcast group drain {0}",
                group);
  if (!LeftOut(change.state().cluster.left_out()).groups.contains(group))
    return fail(
        ErrorKind::not_found,
        "group {} was not left out by a forced start; mendcast status names those that were",
        group);
  edit_left_out(change, [&](LeftOut& left_out) { left_out.groups.erase(group); });
  record_retirement(change, group);
  return {};
}

}  // namespace mendcast::controller
