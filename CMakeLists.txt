cmake_minimum_required(VERSION 3.25)
project(mendcast VERSION 1.0.0 LANGUAGES CXX
        DESCRIPTION "Erasure-coded object store that repairs by multicast")

include(CTest)
include(GNUInstallDirs)
include(cmake/toolchain.cmake)
include(cmake/dependencies.cmake)

add_subdirectory(common)
add_subdirectory(proto)
add_subdirectory(report)
add_subdirectory(node)
add_subdirectory(controller)
add_subdirectory(client)
add_subdirectory(packaging)
get_property(programs GLOBAL PROPERTY MENDCAST_PROGRAMS)
add_custom_target(programs DEPENDS ${programs})

if(BUILD_TESTING)
  add_subdirectory(tests)
  add_subdirectory(bench)
endif()
