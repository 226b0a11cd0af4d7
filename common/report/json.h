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

/// What the theory asks for the bytes that the round covered.
uint64_t bound_bytes(const pb::Round& round);

/// `bytes` for each newcomer, as a share of the bytes that the round covered.
double tau(const pb::Round& round, uint64_t bytes);

}  // namespace mendcast::report
