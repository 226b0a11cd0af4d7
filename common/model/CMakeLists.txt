mendcast_library(model convert.cpp etag.cpp ledger.cpp multipart.cpp object_key.cpp
                 USES mendcast_proto mendcast_planner mendcast_kv)
