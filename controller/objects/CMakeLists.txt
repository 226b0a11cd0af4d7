mendcast_library(objects admission.cpp bases.cpp bucket_settings.cpp encoding.cpp lifecycle.cpp lifecycle_rules.cpp
                 locks.cpp lookup.cpp metadata_update.cpp object_changes.cpp purger.cpp puts.cpp quotas.cpp read_leases.cpp
                 removal.cpp request_ids.cpp superseded.cpp upload_expiry.cpp uploads.cpp versions.cpp
                 write_quorum.cpp
                 USES mendcast_placement)
