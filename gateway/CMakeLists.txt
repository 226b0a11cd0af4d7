# The code in auth/ and protocol/ needs no cluster. It is a separate library so that the unit tests
# and the fuzzer can link it without the rest of the gateway.
mendcast_library(s3_protocol
  auth/authentication.cpp auth/bucket_policy.cpp auth/chunks.cpp auth/credentials.cpp auth/post_policy.cpp
  auth/signature.cpp auth/signature_v2.cpp
  protocol/attributes.cpp protocol/checksum.cpp protocol/conditions.cpp protocol/cors_rules.cpp
  protocol/encoding.cpp protocol/errors.cpp protocol/form.cpp protocol/lifecycle_rules.cpp protocol/locks.cpp
  protocol/metrics.cpp protocol/request.cpp protocol/responder.cpp protocol/tags.cpp protocol/unsupported.cpp
  protocol/xml.cpp
  USES mendcast_http mendcast_model nlohmann_json::nlohmann_json pugixml::pugixml)

mendcast_program(mendcast-gateway main.cpp readiness.cpp routes.cpp service.cpp
  operations/access.cpp operations/acls.cpp operations/body.cpp operations/bucket_record.cpp
  operations/buckets.cpp operations/call.cpp operations/cors.cpp operations/deletes.cpp
  operations/encryption.cpp operations/forms.cpp operations/lifecycle.cpp operations/listings.cpp
  operations/multipart.cpp operations/objects.cpp operations/public_access.cpp operations/reads.cpp
  operations/store.cpp operations/tagging.cpp operations/transfers.cpp operations/versioning.cpp
  USES mendcast_s3_protocol mendcast_client_core mendcast_flags)
