#include "client/cluster/conditional.h"

#include "client/cluster/directory.h"
#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/model/etag.h"
#include "common/model/versions.h"

namespace mendcast::client {
namespace {

Error no_such_object(const std::string& name) {
  return fail(ErrorKind::not_found, "there is no object '{}', so nothing was changed",
              escape(display_name(name)));
}

}  // namespace

Result<Precondition> precondition_for(const Condition& condition, const std::string& name) {
  if (!condition.if_match && !condition.if_none_match) return Precondition();
  if (trim(condition.if_match.value_or("*")).empty() ||
      trim(condition.if_none_match.value_or("*")).empty())
    return fail(ErrorKind::invalid, "a condition is empty; give an ETag, a SHA-256 or *");
  return Precondition([=](const pb::Write* current) -> Result<> {
    if (current == nullptr) return condition.if_match ? no_such_object(name) : Result<>();
    const pb::Object& object = current->object();
    if (matches_etag_list(condition.if_match.value_or("*"), object, Comparison::strong) &&
        !matches_etag_list(condition.if_none_match.value_or(""), object, Comparison::weak))
      return {};
    return fail(ErrorKind::condition_failed,
                "the existing object '{}' does not meet the condition, so nothing was changed",
                escape(display_name(name)));
  });
}

Result<pb::Version> evaluate_precondition(Link& link, const std::string& name,
                                          const Precondition& check) {
  const Result<pb::Location> found = Directory(link).locate(name);
  if (!found && found.error().kind != ErrorKind::not_found) return found.error();
  const pb::Write* current = found ? &found->write() : nullptr;
  const Result<> outcome = check ? check(current) : Result<>();
  pb::Version version;
  if (current == nullptr) return outcome ? Result(version) : outcome.error();
  if (!outcome) {
    // A client that loses a race may rely on the winner's object, so that object must be durable. A
    // conflict means that it has since been deleted.
    const Result<> durable = link.await_write(*current);
    return durable || durable.error().kind == ErrorKind::conflict ? outcome.error()
                                                                  : durable.error();
  }
  version.set_write(current->id());
  version.set_order(current->order());
  return version;
}

Result<pb::Committed> change_if(Link& link, const std::string& name, const Precondition& check,
                                pb::ChangeIf& change, std::stop_token stop) {
  for (int tries = 0; tries < limits::max_conditional_attempts; ++tries) {
    *change.mutable_expected() = TRY(evaluate_precondition(link, name, check));
    pb::ControllerRequest request;
    *request.mutable_change_if() = change;
    Result<pb::Committed> changed = link.ask_with_retries<pb::Committed>(request, stop);
    if (changed || changed.error().kind != ErrorKind::condition_failed) return changed;
  }
  return fail(ErrorKind::conflict, "other clients keep changing '{}'; try again",
              escape(display_name(name)));
}

Result<pb::Committed> remove_if(Link& link, pb::Remove removal, const Precondition& check,
                                std::stop_token stop) {
  const std::string name = removal.names(0);
  TRY(link.check_name(name));
  if (!check) return link.remove_page(std::move(removal), std::move(stop));
  pb::ChangeIf change;
  removal.set_request(random_id());
  *change.mutable_remove() = std::move(removal);
  return change_if(link, name, check, change, std::move(stop));
}

Result<pb::Object> update_metadata(Link& link, const std::string& name, const Precondition& check,
                                   const std::function<Result<>(pb::Object&)>& edit,
                                   std::stop_token stop, bool bypasses_governance) {
  pb::ChangeIf change;
  change.set_request(random_id());
  change.set_bypasses_governance(bypasses_governance);
  pb::Object updated;
  const auto check_and_edit = [&](const pb::Write* current) -> Result<> {
    if (current == nullptr) return no_such_object(name);
    if (check) TRY(check(current));
    TRY(edit(updated = current->object()));
    *change.mutable_update_metadata() = link.data_keys().conceal(updated);
    change.mutable_update_metadata()->set_name(name);
    return {};
  };
  take_time_from(TRY(change_if(link, name, check_and_edit, change, std::move(stop))), updated);
  return updated;
}

}  // namespace mendcast::client
