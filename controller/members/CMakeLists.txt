mendcast_library(members ledger_replicator.cpp membership.cpp node_sessions.cpp reach.cpp disk_space.cpp silences.cpp
                 slot_assigner.cpp slot_upkeep.cpp spares.cpp
                 USES mendcast_history mendcast_rpc)
