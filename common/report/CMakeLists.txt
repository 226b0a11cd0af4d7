mendcast_library(report chart.cpp json.cpp USES mendcast_proto nlohmann_json::nlohmann_json)
