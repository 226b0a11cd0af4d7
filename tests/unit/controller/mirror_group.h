// Gives a test's catalog the smallest possible group.
#pragma once

#include "controller/history/protocol_changes.h"

namespace mendcast::controller {

/// Creates a group in which the nodes "a" and "b" each hold a whole copy. `code` must have n=2,
/// k=1.
inline Result<> create_mirror_group(Transaction& change, uint32_t id, const Code& code) {
  pb::Layout layout;
  *layout.mutable_code() = mendcast::to_message(code);
  for (const std::string node : {"a", "b"}) layout.add_slots()->set_node(node);
  return create_group(change, id, layout, {{0, Matrix::identity(1)}, {1, Matrix::identity(1)}});
}

}  // namespace mendcast::controller
