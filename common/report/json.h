// Converts the controller's responses to JSON. Scripts depend on this output, so a released field
// must keep its name and meaning.
#pragma once

#include <string>

#include "proto/controller.pb.h"

namespace mendcast::report {

std::string to_json(const pb::Status& status);
std::string to_json(const pb::Rounds& rounds);
std::string to_json(const pb::Object& object);
std::string to_json(const pb::Location& location);
std::string to_json(const pb::ScrubReport& report);
std::string to_json(const pb::Notes& notes);
std::string to_json(const pb::Usage& report);

/// The data that the dashboard shows. Its JSON contains no object names.
struct Overview {
  pb::Status status;
  pb::Rounds rounds;
};
std::string to_json(const Overview& overview);

}  // namespace mendcast::report
