mendcast_library(members idle_gate.cpp ledger_replicator.cpp maintenance.cpp membership.cpp node_sessions.cpp reachability.cpp
                 silence_recorder.cpp
                 USES mendcast_history mendcast_rpc)
