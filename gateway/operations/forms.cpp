// PostObject, with which a browser uploads a file from an HTML form.
#include "common/base/units.h"
#include "gateway/auth/post_policy.h"
#include "gateway/operations/access.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/transfers.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/tags.h"
#include "gateway/protocol/unsupported.h"

namespace mendcast::s3 {
namespace {

// Returns the PutObject request that has the same effect as the form.
Result<Request> put_request_for(const Request& post, const FormFields& fields) {
  Request put{.method = "PUT",
              .raw_path = post.raw_path,
              .bucket = post.bucket,
              .key = fields.at("key"),
              .headers = {{"transfer-encoding", "chunked"}}};
  TRY(check_key(put.key));
  for (const auto& [name, value] : fields) {
    if (!matches_list(name, "acl content-md5 x-amz-*") &&
        std::ranges::count(content_headers, name) == 0)
      continue;
    if (!is_valid_header_value(value))
      return refuse(ErrorCode::InvalidArgument, "the field {} has a control character", name);
    put.headers[name == "acl" ? "x-amz-acl" : name] = value;
  }
  TRY(check_supported(put, new_object_options));
  return put;
}

BodySource file_within_limits(FormReader& form, const PostPermit& permit) {
  return [&, size = uint64_t{0}]() mutable -> Result<ByteView> {
    const ByteView bytes = TRY(form.read_file());
    size += bytes.size();
    if (size > permit.max_bytes)
      return refuse(ErrorCode::EntityTooLarge, "the form's policy allows at most {} bytes",
                    permit.max_bytes);
    if (bytes.empty() && size < permit.min_bytes)
      return refuse(ErrorCode::EntityTooSmall, "the form's policy asks for at least {} bytes",
                    permit.min_bytes);
    return bytes;
  };
}

Result<> answer_form(const Call& post, FormFields fields, const pb::Object& object) {
  const Request& request = post.request;
  const std::string key = percent_encode(fields["key"], "/");
  http::Headers headers = new_object_headers(object);
  headers.merge(checksum_headers(object));
  headers["etag"] = quoted_etag(object);

  const std::string& next_page =
      fields[fields.contains("success_action_redirect") ? "success_action_redirect" : "redirect"];
  if (matches_list(next_page, "http://* https://*") && is_valid_header_value(next_page)) {
    const size_t fragment = std::min(next_page.find('#'), next_page.size());
    headers["location"] =
        fmt::format("{}{}bucket={}&key={}&etag={}{}", next_page.substr(0, fragment),
                    next_page.find('?') < fragment ? '&' : '?', request.bucket, key,
                    percent_encode(headers["etag"]), next_page.substr(fragment));
    return post.answer(303, headers);
  }
  // The gateway may be behind a proxy that ends TLS, so it does not know the scheme.
  headers["location"] = (request.has_bucket_in_host ? "/" : "/" + request.bucket + "/") + key;
  const std::string& status = fields["success_action_status"];
  if (status != "201") return post.answer(status == "200" ? 200 : 204, headers);

  XmlDocument result("PostResponse");
  result.add("Location", headers["location"])
      .add("Bucket", request.bucket)
      .add("Key", fields["key"])
      .add("ETag", headers["etag"]);
  return post.answer(result, headers, 201);
}

}  // namespace

Result<> post_object(const Call& call) {
  FormReader form =
      TRY(FormReader::open(call.request.header("content-type"), [&] { return call.read_body(); }));
  const FormFields fields = TRY(form.read_fields());
  if (!fields.contains("key"))
    return refuse(ErrorCode::InvalidArgument, "the form needs a field called key, before the file");
  const PostPermit permit =
      TRY(check_post_policy(fields, call.request.bucket, call.credentials, unix_milliseconds()));

  const Call put(call, TRY(put_request_for(call.request, fields)), permit.caller,
                 file_within_limits(form, permit));
  TRY(check_may_write(put, put.request.object_name()));
  TRY(ensure_bucket_record(put));
  TRY(check_new_object(put));
  pb::Object object = TRY(object_from_request(put.request.object_name(), put.request));
  if (fields.contains("tagging")) *object.mutable_tags() = TRY(tags_in_body(fields.at("tagging")));
  return answer_form(call, fields, TRY(store_body(put, std::move(object), "")));
}

}  // namespace mendcast::s3
