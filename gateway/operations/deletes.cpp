// Operations that delete objects and versions.
#include <list>

#include "gateway/operations/access.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/conditions.h"

namespace mendcast::s3 {
namespace {

// One object or version that a request asks to delete.
struct Doomed {
  std::string key;
  std::optional<std::string> version_id;
  Condition condition;
  std::string selector;
  // The version that was deleted, or the marker that was added.
  Result<pb::VersionInfo> outcome = pb::VersionInfo();
};

// Checks that the caller may make this delete, and returns its selector. In a bucket that has never
// been versioned, the null version is just the object.
Result<std::string> authorize_delete(const Call& call, const pb::BucketSettings& settings,
                                     const Doomed& doomed) {
  TRY(check_key(doomed.key));
  const std::string name = call.request.bucket + "/" + doomed.key;
  TRY(check_may_write(call, name));
  TRY(authorize_condition(call, name, doomed.condition));
  if (!doomed.version_id || (doomed.version_id == null_version && !is_versioned(settings)))
    return name;
  TRY(check_unrestricted(call, "delete a version"));
  return selector_for(call, name, doomed.version_id);
}

pb::Remove removal_for(const Call& call) {
  pb::Remove removal;
  removal.set_marks_missing(true);
  removal.set_bypasses_governance(bypasses_governance(call));
  return removal;
}

// Deleting what does not exist succeeds, unless the condition has an If-Match.
Result<pb::VersionInfo> delete_alone(const Call& call, const Doomed& doomed) {
  pb::Remove removal = removal_for(call);
  removal.add_names(doomed.selector);
  const mendcast::Result<pb::Committed> removed = client::remove_if(
      call.link, removal, TRY(client::precondition_for(doomed.condition, doomed.selector)),
      call.cancellation());
  if (is_missing(removed) && !doomed.condition.if_match) return pb::VersionInfo();
  const pb::Committed committed = TRY(removed);
  return committed.versions().empty() ? pb::VersionInfo() : committed.versions(0);
}

// Deletes in one transaction. If a lock refuses that, each half is tried, to find the locked
// versions.
Result<> delete_together(const Call& call, std::span<Doomed* const> batch) {
  if (batch.empty()) return {};
  pb::Remove removal = removal_for(call);
  for (const Doomed* doomed : batch) removal.add_names(doomed->selector);
  const mendcast::Result<pb::Committed> removed =
      call.link.remove_page(removal, call.cancellation());
  if (is_missing(removed)) return {};
  if (removed) {
    for (int i = 0; i < removed->versions_size() && i < std::ssize(batch); ++i)
      batch[i]->outcome = removed->versions(i);
    return {};
  }
  if (removed.error().kind != ErrorKind::locked) return removed.error();
  if (batch.size() == 1) {
    batch[0]->outcome = removed.error();
    return {};
  }
  TRY(delete_together(call, batch.first(batch.size() / 2)));
  return delete_together(call, batch.subspan(batch.size() / 2));
}

Doomed parse_delete_entry(const Call& call, const pb::BucketSettings& settings,
                          const pugi::xml_node& entry) {
  Doomed doomed{.key = text_in(entry.child("Key"))};
  if (const std::string id = word_in(entry, "VersionId"); !id.empty()) doomed.version_id = id;
  if (!entry.child("ETag").empty()) doomed.condition.if_match = text_in(entry.child("ETag"));
  const Result<std::string> selector =
      entry.child("LastModifiedTime").empty() && entry.child("Size").empty()
          ? authorize_delete(call, settings, doomed)
          : refuse(ErrorCode::NotImplemented, "a delete by time or size is not supported");
  if (selector) doomed.selector = *selector;
  if (!selector) doomed.outcome = selector.error();
  return doomed;
}

void add_outcome(XmlDocument& result, const Doomed& doomed) {
  // A key that is too long is not echoed, because escaping could multiply its size.
  XmlNode entry = result.child(doomed.outcome ? "Deleted" : "Error")
                      .add("Key", doomed.key.size() > limits::object_name_bytes ? "" : doomed.key);
  if (doomed.version_id && is_version_id(*doomed.version_id))
    entry.add("VersionId", *doomed.version_id);
  if (!doomed.outcome) {
    entry.add("Code", response_for(doomed.outcome.error().code).code)
        .add("Message", doomed.outcome.error().message);
  } else if (doomed.outcome->is_delete_marker()) {
    entry.add("DeleteMarker", true).add("DeleteMarkerVersionId", doomed.outcome->id());
  }
}

}  // namespace

Result<> delete_object(const Call& call) {
  const Request& request = call.request;
  const pb::BucketSettings settings = TRY(ensure_bucket_record(call));
  Doomed doomed{.key = request.key, .condition = write_condition(request)};
  if (request.parameters.contains("versionId")) doomed.version_id = request.parameter("versionId");
  doomed.selector = TRY(authorize_delete(call, settings, doomed));
  const pb::VersionInfo version = TRY(delete_alone(call, doomed));

  http::Headers headers;
  if (const std::string id = version.id().empty() ? version_in(doomed.selector) : version.id();
      !id.empty())
    headers[version_header] = id;
  if (version.is_delete_marker()) headers["x-amz-delete-marker"] = "true";
  return call.answer(204, headers);
}

Result<> delete_objects(const Call& call) {
  const pb::BucketSettings settings = TRY(ensure_bucket_record(call));
  const pugi::xml_document document = TRY(parse_xml(TRY(Body::receive_whole(call)), "Delete"));
  const auto elements = document.document_element().children("Object");
  if (elements.begin() == elements.end() ||
      std::cmp_greater(std::distance(elements.begin(), elements.end()), limits::page_entries))
    return refuse(ErrorCode::MalformedXML, "a request must list 1 to {} objects to delete",
                  limits::page_entries);

  std::list<Doomed> entries;
  std::vector<Doomed*> unconditional;
  for (const pugi::xml_node& element : elements) {
    if (call.cancellation().stop_requested())
      return fail(ErrorKind::unavailable, "the request was cancelled");
    Doomed& doomed = entries.emplace_back(parse_delete_entry(call, settings, element));
    if (doomed.outcome && !doomed.condition.if_match) unconditional.push_back(&doomed);
    if (doomed.outcome && doomed.condition.if_match) doomed.outcome = delete_alone(call, doomed);
    // If the cluster is unavailable, stop: every remaining entry would take just as long to fail.
    if (has_code(doomed.outcome, ErrorCode::ServiceUnavailable)) return doomed.outcome.error();
  }
  TRY(delete_together(call, unconditional));

  const bool is_quiet = document.document_element().child("Quiet").text().as_bool();
  XmlDocument result("DeleteResult");
  for (const Doomed& doomed : entries) {
    if (!is_quiet || !doomed.outcome) add_outcome(result, doomed);
  }
  return call.answer(result);
}

}  // namespace mendcast::s3
