// The catalog's housekeeping.
#pragma once

#include "controller/puts.h"
#include "controller/uploads.h"

namespace mendcast::controller {

/// One thread.
class Janitor {
 public:
  Janitor(Context& context, Puts& puts) : context_(context), puts_(puts) {}

  /// Does what has fallen due. `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  Result<> note_silences();
  Result<> purge_tombstones(const Group& group);

  Context& context_;
  Puts& puts_;
  UploadReaper reaper_{context_};
  Duration since_silences_{};
  Duration since_purge_{};
  std::map<uint32_t, uint64_t> sequence_at_last_purge_;
};

}  // namespace mendcast::controller
