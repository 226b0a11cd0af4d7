// The ACL operations. ACLs cannot be changed. They only reflect the access that the --credentials
// file and the bucket's policy give.
#include "common/base/text.h"
#include "gateway/operations/access.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"

namespace mendcast::s3 {
namespace {

Result<pb::Object> find_target(const Call& call) {
  return call.request.key.empty() ? find_bucket(call, call.request.bucket) : find_object(call);
}

XmlNode add_grantee(XmlNode list, const char* type, const char* permission) {
  XmlNode grant = list.child("Grant");
  XmlNode grantee = grant.child("Grantee");
  grantee.set_attribute("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance");
  grantee.set_attribute("xsi:type", type);
  grant.add("Permission", permission);
  return grantee;
}

// Succeeds, without storing anything, if the request sets an ACL that grants nothing new.
Result<> accept_if_unchanged(const Call& call, const std::string& body) {
  TRY(check_canned_acl(call));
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
  XmlNode list = result.add_owner().child("AccessControlList");
  if (TRY(exposure_of(call, call.request.bucket, call.request.key)) != Exposure::nothing)
    add_grantee(list, "Group", "READ")
        .add("URI", "http://acs.amazonaws.com/groups/global/AllUsers");
  add_grantee(list, "CanonicalUser", "FULL_CONTROL")
      .add("ID", owner_id)
      .add("DisplayName", owner_id);
  return call.answer(result);
}

Result<> put_acl(const Call& call) {
  TRY(find_target(call));
  return accept_if_unchanged(call, TRY(Body::receive_whole(call)));
}

}  // namespace mendcast::s3
