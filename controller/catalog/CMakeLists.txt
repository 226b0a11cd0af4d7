mendcast_library(catalog catalog.cpp catalog_file.cpp state.cpp transaction.cpp
                 USES mendcast_model)
