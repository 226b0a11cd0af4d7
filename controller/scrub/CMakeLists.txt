mendcast_library(scrub audit.cpp orphans.cpp scrubber.cpp shard_checker.cpp
                 USES mendcast_members)
