mendcast_library(objects admission.cpp metadata_update.cpp lookup.cpp puts.cpp read_leases.cpp removal.cpp
                 tombstones.cpp upload_expiry.cpp uploads.cpp write_quorum.cpp
                 USES mendcast_members)
