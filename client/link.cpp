#include "client/link.h"

#include "common/base/text.h"

namespace mendcast::client {

Result<std::unique_ptr<Connection>> Link::connect(std::stop_token stop) {
  Result<std::unique_ptr<Connection>> connection = pool_.take(controller_, std::move(stop));
  if (connection) return connection;
  if (connection.error().kind == ErrorKind::denied)
    return within("the controller refuses", connection.error());
  return fail(connection.error().kind, "no controller: {}; start it, or check --controller",
              connection.error().message);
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

Result<> Link::remove(const std::string& name) {
  TRY(check_object_name(name));
  pb::ControllerRequest request;
  request.set_remove(name);
  TRY(ask<pb::Empty>(request));
  return {};
}

}  // namespace mendcast::client
