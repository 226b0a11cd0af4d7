mendcast_library(scrub audit.cpp background_scrub.cpp first_audit.cpp node_scrub.cpp orphans.cpp scrubber.cpp shard_checker.cpp
                 USES mendcast_members)
