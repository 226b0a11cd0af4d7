mendcast_library(members ledger_replicator.cpp membership.cpp node_sessions.cpp silences.cpp slot_assigner.cpp
                 spares.cpp
                 USES mendcast_history mendcast_rpc)
