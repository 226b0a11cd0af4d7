mendcast_library(kv reserve.cpp sqlite_store.cpp USES mendcast_base SQLite::SQLite3)
