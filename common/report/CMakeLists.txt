mendcast_library(report chart.cpp json.cpp round_figures.cpp USES mendcast_model nlohmann_json::nlohmann_json)
