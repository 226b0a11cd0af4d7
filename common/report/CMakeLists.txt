mendcast_library(report json.cpp USES mendcast_proto nlohmann_json::nlohmann_json)
