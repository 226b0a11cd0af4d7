#include "client/link.h"

#include "common/base/text.h"
#include "proto/parts.h"

namespace mendcast::client {

Result<std::unique_ptr<Connection>> Link::connect(std::stop_token stop) {
  Result<std::unique_ptr<Connection>> connection = pool_.take(controller_, std::move(stop));
  if (connection) return connection;
  if (connection.error().kind == ErrorKind::denied)
    return within("the controller refuses", connection.error());
  return fail(connection.error().kind, "no controller: {}; start it, or check --controller",
              connection.error().message);
}

Result<> Link::check_name(const std::string& name) const {
  return names_ == Names::all ? check_stored_name(name) : check_object_name(name);
}

Result<pb::Status> Link::status() {
  pb::ControllerRequest request;
  request.mutable_status();
  return ask<pb::Status>(request);
}

Result<pb::Rounds> Link::rounds() {
  pb::ControllerRequest request;
  request.mutable_rounds();
  return ask<pb::Rounds>(request);
}

Result<> Link::remove(const std::vector<std::string>& names) {
  for (const std::string& name : names) TRY(check_name(name));
  Result<> outcome;
  for (size_t first = 0; first < names.size(); first += limits::page_entries) {
    pb::ControllerRequest request;
    request.mutable_remove()->mutable_names()->Add(
        names.begin() + first,
        names.begin() + std::min(names.size(), first + limits::page_entries));
    const Result<pb::Empty> removed = ask<pb::Empty>(request);
    if (!removed && removed.error().kind != ErrorKind::not_found) return removed.error();
    if (removed) outcome = {};
    if (!removed && first == 0) outcome = removed.error();
  }
  return outcome;
}

}  // namespace mendcast::client
