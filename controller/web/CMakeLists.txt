# The page's files go into the binary as string literals.
file(GLOB paths CONFIGURE_DEPENDS page/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${paths})
set(entries "")
foreach(path IN LISTS paths)
  cmake_path(GET path FILENAME name)
  file(READ ${path} contents)
  string(APPEND entries "{\"/${name}\", R\"page(${contents})page\"},\n")
endforeach()
file(CONFIGURE OUTPUT page_files.cpp @ONLY CONTENT [[
#include "controller/web/page_files.h"
const std::map<std::string, std::string_view>& mendcast::controller::page_files() {
  static const std::map<std::string, std::string_view> files = {@entries@};
  return files;
}
]])
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/page_files.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

mendcast_library(web metrics.cpp web.cpp ${CMAKE_CURRENT_BINARY_DIR}/page_files.cpp USES mendcast_report mendcast_http)
