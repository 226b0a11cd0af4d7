mendcast_library(objects admission.cpp lookup.cpp puts.cpp removal.cpp tombstones.cpp upload_expiry.cpp
                 uploads.cpp write_quorum.cpp
                 USES mendcast_members)
