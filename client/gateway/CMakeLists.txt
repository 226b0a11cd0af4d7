mendcast_library(s3_protocol attributes.cpp checksum.cpp chunks.cpp conditions.cpp credentials.cpp encoding.cpp
                 errors.cpp request.cpp signature.cpp xml.cpp
                 USES mendcast_http mendcast_proto pugixml::pugixml)
mendcast_program(mendcast-gateway body.cpp buckets.cpp call.cpp listings.cpp main.cpp multipart.cpp objects.cpp
                 router.cpp store.cpp USES mendcast_s3_protocol mendcast_access mendcast_flags)
