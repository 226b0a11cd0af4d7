// Translates between the current protocol and earlier ones, for rolling upgrades.
//
// Before protocol 3, some operations had no request of their own, and were sent as special cases of
// other requests. Only this module knows those legacy forms.
#pragma once

#include <optional>

#include "common/theory/code.h"
#include "proto/controller.pb.h"

namespace mendcast {

/// Sets the version and the protocol of a node that is too old to announce them.
void fill_in_version(pb::Join& join);

/// Returns the request to send instead of `request`, if `controller` is too old to know it.
/// Current controllers need no translation back: the legacy forms still have the same effect.
std::optional<pb::ControllerRequest> legacy_form(const pb::ControllerRequest& request,
                                                 const pb::Role& controller);

/// Returns the repair job that makes a node older than protocol 3 carry out `probe`. `code` is the
/// code of the group that is being probed.
pb::Job legacy_form(const pb::Probe& probe, const Code& code);

/// If `job` is the legacy form of a probe, returns that probe.
std::optional<pb::Probe> as_probe(const pb::Job& job);

}  // namespace mendcast
