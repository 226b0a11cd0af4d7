// Functions that format the controller's replies as human-readable text.
#pragma once

#include "proto/controller.pb.h"

namespace mendcast::cli {

std::string status_text(const pb::Status& status);
std::string health_line(const pb::Status& status);
std::string rounds_text(const pb::Rounds& rounds);
std::string location_text(const pb::Location& location);
std::string scrub_text(const pb::ScrubReport& report);
std::string notes_text(const pb::Notes& notes);

}  // namespace mendcast::cli
