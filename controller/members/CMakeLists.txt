mendcast_library(members ledger_replicator.cpp membership.cpp node_sessions.cpp recovery.cpp silences.cpp
                 slot_assigner.cpp spares.cpp
                 USES mendcast_catalog mendcast_rpc)
