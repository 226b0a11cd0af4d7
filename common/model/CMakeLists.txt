mendcast_library(model convert.cpp etag.cpp ledger.cpp parts.cpp
                 USES mendcast_proto mendcast_planner mendcast_kv)
