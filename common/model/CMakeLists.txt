mendcast_library(model compatibility.cpp convert.cpp etag.cpp ledger.cpp multipart.cpp object_key.cpp topology.cpp
                 versions.cpp
                 USES mendcast_proto mendcast_planner mendcast_kv)
