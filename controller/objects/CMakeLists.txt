mendcast_library(objects admission.cpp bases.cpp metadata_update.cpp lookup.cpp purger.cpp puts.cpp read_leases.cpp
                 removal.cpp request_ids.cpp superseded.cpp upload_expiry.cpp uploads.cpp write_quorum.cpp
                 USES mendcast_placement)
