mendcast_library(s3_protocol attributes.cpp authentication.cpp checksum.cpp chunks.cpp conditions.cpp cors_rules.cpp
                 credentials.cpp encoding.cpp errors.cpp metrics.cpp request.cpp signature.cpp signature_v2.cpp
                 tags.cpp unsupported.cpp xml.cpp
                 USES mendcast_http mendcast_proto pugixml::pugixml)
mendcast_program(mendcast-gateway acls.cpp body.cpp buckets.cpp call.cpp cors.cpp listings.cpp main.cpp multipart.cpp
                 objects.cpp reads.cpp responder.cpp routes.cpp service.cpp store.cpp tagging.cpp
                 USES mendcast_s3_protocol mendcast_access mendcast_flags)
