// The JSON that scripts read. A field, once released, keeps its name and its meaning.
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

/// What the dashboard shows. Its JSON names no object.
struct Overview {
  pb::Status status;
  pb::Rounds rounds;
};
std::string to_json(const Overview& overview);

}  // namespace mendcast::report
