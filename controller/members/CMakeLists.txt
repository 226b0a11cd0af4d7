mendcast_library(members ledger_replicator.cpp membership.cpp node_sessions.cpp reachability.cpp disk_space.cpp silence_recorder.cpp
                 idle_gate.cpp maintenance.cpp slot_assigner.cpp auto_drainer.cpp spares.cpp
                 USES mendcast_history mendcast_rpc)
