mendcast_library(base bytes.cpp crypto.cpp disk_probe.cpp error.cpp file.cpp log.cpp process.cpp signals.cpp text.cpp
                 units.cpp utf8.cpp
                 USES fmt::fmt spdlog::spdlog OpenSSL::Crypto PkgConfig::ISAL Threads::Threads)
