mendcast_library(planner churn.cpp plan.cpp planner.cpp profile_check.cpp rebuild.cpp returns.cpp routing.cpp simulation.cpp
                 USES mendcast_coding mendcast_theory)
