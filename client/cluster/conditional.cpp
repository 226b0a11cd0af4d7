#include "client/cluster/conditional.h"

#include "client/cluster/directory.h"
#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/model/etag.h"

namespace mendcast::client {
namespace {

Error nothing_to_match(const std::string& name) {
  return fail(ErrorKind::not_found, "there is no object '{}', so nothing was changed",
              escape(name));
}

}  // namespace

Result<Precondition> precondition_for(const Condition& condition, const std::string& name) {
  if (!condition.if_match && !condition.if_none_match) return Precondition();
  if (trim(condition.if_match.value_or("*")).empty() ||
      trim(condition.if_none_match.value_or("*")).empty())
    return fail(ErrorKind::invalid, "a condition is empty; give an ETag, a SHA-256 or *");
  return Precondition([=](const pb::Write* standing) -> Result<> {
    if (standing == nullptr) return condition.if_match ? nothing_to_match(name) : Result<>();
    const pb::Object& object = standing->object();
    if (lists_object(condition.if_match.value_or("*"), object) &&
        !lists_object(condition.if_none_match.value_or(""), object))
      return {};
    return fail(ErrorKind::condition_failed,
                "the object '{}' that is there does not meet the condition, so nothing was changed",
                escape(name));
  });
}

Result<pb::Version> evaluate_precondition(Link& link, const std::string& name,
                                          const Precondition& check) {
  const Result<pb::Location> found = Directory(link).locate(name);
  if (!found && found.error().kind != ErrorKind::not_found) return found.error();
  const pb::Write* standing = found ? &found->write() : nullptr;
  const Result<> verdict = check ? check(standing) : Result<>();
  pb::Version version;
  if (standing == nullptr) return verdict ? Result(version) : verdict.error();
  if (!verdict) {
    // The loser of a race may build on the winner's object. A conflict means that it has gone
    // again.
    const Result<> durable = link.await_write(*standing);
    return durable || durable.error().kind == ErrorKind::conflict ? verdict.error()
                                                                  : durable.error();
  }
  version.set_write(standing->id());
  version.set_order(standing->order());
  return version;
}

Result<> change_if(Link& link, const std::string& name, const Precondition& check,
                   pb::ChangeIf& change) {
  for (int tries = 0; tries < limits::conditional_tries; ++tries) {
    *change.mutable_expected() = TRY(evaluate_precondition(link, name, check));
    pb::ControllerRequest request;
    *request.mutable_change_if() = change;
    const Result<pb::Empty> changed = link.ask_with_retries<pb::Empty>(request);
    if (changed) return {};
    if (changed.error().kind != ErrorKind::condition_failed) return changed.error();
  }
  return fail(ErrorKind::conflict, "other clients keep changing '{}'; try again", escape(name));
}

Result<> remove_if(Link& link, const std::string& name, const Precondition& check) {
  if (!check) return link.remove({name});
  pb::ChangeIf change;
  change.mutable_remove()->add_names(name);
  change.mutable_remove()->set_request(random_id());
  return change_if(link, name, check, change);
}

Result<pb::Object> update_metadata(Link& link, const std::string& name, const Precondition& check,
                                   const std::function<Result<>(pb::Object&)>& edit) {
  pb::ChangeIf change;
  const auto check_and_edit = [&](const pb::Write* standing) -> Result<> {
    if (standing == nullptr) return nothing_to_match(name);
    if (check) TRY(check(standing));
    return edit(*change.mutable_update_metadata() = standing->object());
  };
  TRY(change_if(link, name, check_and_edit, change));
  return change.update_metadata();
}

}  // namespace mendcast::client
