// The ACL operations. Every bucket and object has the private ACL, which cannot be changed. Access
// rights come from the --credentials file instead.
#include "common/base/text.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"

namespace mendcast::s3 {
namespace {

Result<pb::Object> find_target(const Call& call) {
  return call.request.key.empty() ? find_bucket(call, call.request.bucket) : find_object(call);
}

// Succeeds, without storing anything, if the request sets the private ACL. `check_supported` has
// already rejected canned ACLs that would grant more.
Result<> accept_if_private(const Call& call, const std::string& body) {
  if (body.empty() && call.request.headers.contains("x-amz-acl")) return call.answer(200);
  const Result<pugi::xml_document> policy = parse_xml(body, "AccessControlPolicy");
  if (!policy) return refuse(ErrorCode::MalformedACLError, "{}", policy.error().message);
  for (const pugi::xml_node& grant :
       policy->document_element().child("AccessControlList").children("Grant")) {
    if (trim(grant.child("Grantee").child_value("ID")) != owner_id ||
        trim(grant.child_value("Permission")) != "FULL_CONTROL")
      return refuse(
          ErrorCode::NotImplemented,
          "only the private ACL is supported; give rights in the gateway's --credentials");
  }
  return call.answer(200);
}

}  // namespace

Result<> get_acl(const Call& call) {
  TRY(find_target(call));
  XmlDocument result("AccessControlPolicy");
  XmlNode grant = result.add_owner().child("AccessControlList").child("Grant");
  XmlNode grantee = grant.child("Grantee").add("ID", owner_id).add("DisplayName", owner_id);
  grantee.set_attribute("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance");
  grantee.set_attribute("xsi:type", "CanonicalUser");
  grant.add("Permission", "FULL_CONTROL");
  return call.answer(result);
}

Result<> put_acl(const Call& call) {
  TRY(find_target(call));
  return accept_if_private(call, TRY(Body::receive_whole(call)));
}

}  // namespace mendcast::s3
