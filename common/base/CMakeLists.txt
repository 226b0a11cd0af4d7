mendcast_library(base bytes.cpp crypto.cpp error.cpp exceptions.cpp file.cpp key_file.cpp lag_tracker.cpp log.cpp log_limiter.cpp
                 process.cpp signals.cpp text.cpp units.cpp utf8.cpp version.cpp
                 USES fmt::fmt spdlog::spdlog OpenSSL::Crypto PkgConfig::ISAL Threads::Threads)
set_source_files_properties(version.cpp PROPERTIES COMPILE_DEFINITIONS MENDCAST_VERSION="${PROJECT_VERSION}")
