mendcast_library(flags command.cpp daemon_options.cpp manual.cpp program.cpp settings_file.cpp
  USES mendcast_base mendcast_rpc CLI11::CLI11)
