cmake_minimum_required(VERSION 3.25)
project(mendcast VERSION 1.1.0 LANGUAGES CXX
        DESCRIPTION "Erasure-coded object store that repairs by multicast")

include(CTest)
include(GNUInstallDirs)
include(cmake/toolchain.cmake)
include(cmake/dependencies.cmake)

foreach(folder proto common client controller node gateway cli packaging)
  add_subdirectory(${folder})
endforeach()
get_property(programs GLOBAL PROPERTY MENDCAST_PROGRAMS)
add_custom_target(programs DEPENDS ${programs})

if(BUILD_TESTING)
  add_subdirectory(tests)
  add_subdirectory(bench)
endif()
