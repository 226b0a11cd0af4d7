mendcast_library(status capacity.cpp problems.cpp status.cpp USES mendcast_repair)
