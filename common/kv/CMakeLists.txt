mendcast_library(kv database.cpp overlay.cpp reserve.cpp sqlite_store.cpp USES mendcast_base SQLite3::SQLite3)
