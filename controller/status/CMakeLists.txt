mendcast_library(status problems.cpp status.cpp USES mendcast_repair)
