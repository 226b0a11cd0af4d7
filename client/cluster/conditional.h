// Changes that depend on the object that is there. The client weighs the condition, and the
// controller makes the change only if the name still has the version that was weighed.
#pragma once

#include "client/cluster/link.h"
#include "mendcast/types.h"

namespace mendcast::client {

/// Is shown the write that stands under a name, or null, and may refuse the change. None passes
/// all.
using Precondition = std::function<Result<>(const pb::Write*)>;

Result<Precondition> precondition_for(const Condition& condition, const std::string& name);

/// Runs `check` now, and gives the version that has passed. A refusal rests on a durable one.
Result<pb::Version> evaluate_precondition(Link& link, const std::string& name,
                                          const Precondition& check);

/// Sends `change` for a version that passes. Each time that another client is quicker, `check` sees
/// the next, and may adapt `change` to it.
Result<> change_if(Link& link, const std::string& name, const Precondition& check,
                   pb::ChangeIf& change);

Result<> remove_if(Link& link, const std::string& name, const Precondition& check);

/// Has `edit` change an object's metadata, headers, tags or time, and gives the result. No shard
/// changes.
Result<pb::Object> update_metadata(Link& link, const std::string& name, const Precondition& check,
                                   const std::function<Result<>(pb::Object&)>& edit);

}  // namespace mendcast::client
