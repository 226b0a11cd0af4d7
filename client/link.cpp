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
  pb::ControllerRequest request;
  for (const std::string& name : names) {
    TRY(check_name(name));
    request.mutable_remove()->add_names(name);
  }
  TRY(ask<pb::Empty>(request));
  return {};
}

}  // namespace mendcast::client
