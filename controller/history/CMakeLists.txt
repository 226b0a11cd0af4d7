mendcast_library(history decisions.cpp step_messages.cpp history.cpp ledger_merge.cpp ledger_page.cpp left_out.cpp
                 name_resolution.cpp protocol_changes.cpp quorum.cpp rebuild.cpp recovery_plan.cpp
                 replica_comparison.cpp retirement.cpp
                 USES mendcast_catalog)
