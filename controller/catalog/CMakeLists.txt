mendcast_library(catalog catalog.cpp state.cpp transaction.cpp
                 USES mendcast_proto)
