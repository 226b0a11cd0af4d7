// Operations on an object's tags.
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/tags.h"

namespace mendcast::s3 {
namespace {

Result<> replace_tags(const Call& call, const Tags& tags) {
  TRY(update_metadata(call, [&](pb::Object& object) {
    *object.mutable_tags() = tags;
    return Result<>();
  }));
  return call.answer(call.request.method == "PUT" ? 200 : 204);
}

}  // namespace

Result<> get_object_tagging(const Call& call) {
  const pb::Object object = TRY(find_object(call));
  XmlDocument result("Tagging");
  XmlNode set = result.child("TagSet");
  for (const auto& [key, value] :
       std::map<std::string, std::string>(object.tags().begin(), object.tags().end()))
    set.child("Tag").add("Key", key).add("Value", value);
  return call.answer(result);
}

Result<> put_object_tagging(const Call& call) {
  return replace_tags(call, TRY(tags_in_body(TRY(Body::receive_whole(call)))));
}

Result<> delete_object_tagging(const Call& call) { return replace_tags(call, {}); }

}  // namespace mendcast::s3
