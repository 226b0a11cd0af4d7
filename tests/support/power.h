// Simulated power loss for real daemons. Unlike kill -9, which keeps whatever the kernel has
// cached, it discards everything that was not synced.
#pragma once

#include "tests/support/shell.h"

namespace mendcast {

/// Returns a command prefix that injects one of the faults in faults.cpp. `setting` has the form
/// NAME=VALUE.
Words with_fault(const std::string& setting);

/// Tracks the last synced contents of every file and directory under `root`, so that they can be
/// restored after a simulated power loss.
class PowerSupply {
 public:
  explicit PowerSupply(std::string root);

  /// Returns the command prefix that every daemon which writes under the root must run with.
  Words wrapper() const { return with_fault("FAULT_SHADOW=" + shadow_.path()); }

  /// Cuts the power after `syncs` more syncs. Any daemon that syncs after that exits.
  void fail_after(long syncs) const;
  bool has_failed() const;

  /// Resets the root to contain only what was synced. The daemons must have exited.
  void lose_unsynced() const;

 private:
  void restore(const std::string& inode, const std::string& path) const;

  const std::string root_;
  Scratch shadow_;
};

}  // namespace mendcast
