// Operations on a bucket's default encryption. A gateway with a data key encrypts every object
// anyway, so the setting only makes the controller refuse the puts of clients that have no data
// key.
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/operations/transfers.h"

namespace mendcast::s3 {

Result<> get_bucket_encryption(const Call& call) {
  if (!TRY(find_settings(call, call.request.bucket)).requires_encryption())
    return refuse(ErrorCode::ServerSideEncryptionConfigurationNotFoundError,
                  "the bucket does not require encryption");
  XmlDocument result("ServerSideEncryptionConfiguration");
  XmlNode rule = result.child("Rule");
  rule.child("ApplyServerSideEncryptionByDefault").add("SSEAlgorithm", "AES256");
  rule.add("BucketKeyEnabled", false);
  return call.answer(result);
}

Result<> put_bucket_encryption(const Call& call) {
  TRY(find_bucket(call, call.request.bucket));
  const pugi::xml_document document =
      TRY(parse_xml(TRY(Body::receive_whole(call)), "ServerSideEncryptionConfiguration"));
  const pugi::xml_node standard =
      document.document_element().child("Rule").child("ApplyServerSideEncryptionByDefault");
  if (standard.empty())
    return refuse(ErrorCode::MalformedXML, "the Rule needs ApplyServerSideEncryptionByDefault");
  TRY(check_encryption(call, word_in(standard, "SSEAlgorithm")));
  if (!word_in(standard, "KMSMasterKeyID").empty())
    return refuse(ErrorCode::InvalidArgument, "AES256 takes no KMSMasterKeyID");
  pb::BucketSettings settings;
  settings.set_requires_encryption(true);
  TRY(configure(call, pb::ConfigureBucket::ENCRYPTION, settings));
  return call.answer(200);
}

Result<> delete_bucket_encryption(const Call& call) {
  TRY(configure(call, pb::ConfigureBucket::ENCRYPTION, {}));
  return call.answer(204);
}

}  // namespace mendcast::s3
