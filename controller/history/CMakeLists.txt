mendcast_library(history decisions.cpp step_messages.cpp history.cpp ledger_page.cpp protocol_changes.cpp
                 quorum.cpp rebuild.cpp recovery_plan.cpp replica_comparison.cpp retirement.cpp
                 USES mendcast_catalog)
