mendcast_library(planner plan.cpp planner.cpp profile_check.cpp rebuild.cpp simulation.cpp
                 USES mendcast_coding mendcast_theory)
