mendcast_library(scrub audit.cpp scrubber.cpp shard_checker.cpp
                 USES mendcast_members)
