// Power loss for real daemons. kill -9 keeps what the kernel has cached; this throws it away.
#pragma once

#include "tests/support/shell.h"

namespace mendcast {

/// What to put before a command so that it runs with one of the faults in faults.cpp.
Words with_fault(const std::string& setting);

/// Keeps, for the folder `root`, the last synced contents of each file and of each folder.
class PowerSupply {
 public:
  explicit PowerSupply(std::string root);

  /// For every daemon that writes below the root.
  Words wrapper() const { return with_fault("FAULT_SHADOW=" + shadow_.path()); }

  /// After this many more syncs, none completes.
  void fail_after(long syncs) const;
  bool has_failed() const;

  /// With the daemons dead: puts the root back to just what was synced.
  void lose_unsynced() const;

 private:
  void restore(const std::string& inode, const std::string& path) const;

  const std::string root_;
  Scratch shadow_;
};

}  // namespace mendcast
