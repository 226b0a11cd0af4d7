mendcast_library(status status.cpp USES mendcast_repair)
