mendcast_library(theory capacity.cpp code.cpp strategy.cpp USES mendcast_base)
