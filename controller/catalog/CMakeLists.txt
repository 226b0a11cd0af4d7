mendcast_library(catalog catalog.cpp catalog_file.cpp records.cpp settings.cpp state.cpp transaction.cpp
                 usage.cpp USES mendcast_model)
