mendcast_library(planner plan.cpp planner.cpp profile_check.cpp rebuild.cpp routing.cpp simulation.cpp
                 USES mendcast_coding mendcast_theory)
