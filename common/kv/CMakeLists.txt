mendcast_library(kv sqlite_store.cpp USES mendcast_base SQLite::SQLite3)
