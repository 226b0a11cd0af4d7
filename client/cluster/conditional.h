// Conditional changes to objects, implemented as a compare-and-swap. The client evaluates the
// precondition against the object's current version, and the controller applies the change only if
// that version is still current.
#pragma once

#include "client/cluster/link.h"
#include "mendcast/types.h"

namespace mendcast::client {

/// A precondition. It receives the object's current version, or null, and returns an error to
/// reject the change. An empty function accepts everything.
using Precondition = std::function<Result<>(const pb::Write*)>;

/// Converts If-Match and If-None-Match conditions on the object `name` to a precondition.
Result<Precondition> precondition_for(const Condition& condition, const std::string& name);

/// Looks up the current version of `name`, and returns it if `check` accepts it. Before it returns
/// a rejection, it waits until the version that caused the rejection is durable.
Result<pb::Version> evaluate_precondition(Link& link, const std::string& name,
                                          const Precondition& check);

/// Applies `change` if the current version passes `check`. If another client changes the object
/// first, `check` runs again on the new version, and may modify `change` to suit it.
Result<pb::Committed> change_if(Link& link, const std::string& name, const Precondition& check,
                                pb::ChangeIf& change, std::stop_token stop);

/// Gives `object` the modification time that the controller chose, if it has reported one.
inline void take_time_from(const pb::Committed& committed, pb::Object& object) {
  if (committed.modified_unix_ms() != 0) object.set_modified_unix_ms(committed.modified_unix_ms());
}

/// Carries out `removal`, which has one name, if the selected version passes `check`.
Result<pb::Committed> remove_if(Link& link, pb::Remove removal, const Precondition& check,
                                std::stop_token stop = {});

/// Calls `edit` to change an object's metadata, headers, tags or lock, and returns the updated
/// object. If `edit` changes the modification time, the controller sets it to its own time. The
/// shards are not touched.
Result<pb::Object> update_metadata(Link& link, const std::string& name, const Precondition& check,
                                   const std::function<Result<>(pb::Object&)>& edit,
                                   std::stop_token stop = {}, bool bypasses_governance = false);

}  // namespace mendcast::client
