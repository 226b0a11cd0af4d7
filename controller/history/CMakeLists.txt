mendcast_library(history decisions.cpp exchange.cpp history.cpp ledger_page.cpp quorum.cpp rebuild.cpp recovery_plan.cpp
                 retirement.cpp standing.cpp upkeep.cpp
                 USES mendcast_catalog)
