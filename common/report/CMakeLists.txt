mendcast_library(report chart.cpp json.cpp metrics.cpp round_figures.cpp USES mendcast_proto nlohmann_json::nlohmann_json)
