mendcast_library(flags command.cpp manual.cpp program.cpp settings_file.cpp USES mendcast_base CLI11::CLI11)
target_compile_definitions(mendcast_flags PRIVATE MENDCAST_VERSION="${PROJECT_VERSION}")
