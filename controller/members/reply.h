// The reply to an operator's command.
#pragma once

#include "common/base/log.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Logs `line`, and returns it as the reply to an operator's command.
inline pb::Notes log_and_reply(const std::string& line) {
  log::info("{}", line);
  pb::Notes notes;
  notes.add_lines(line);
  return notes;
}

}  // namespace mendcast::controller
