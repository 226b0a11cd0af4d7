# Language level, warnings, and the two helpers that every folder uses.
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()

add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers
                    -fstack-protector-strong)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  # g++ 12 reports this inside std::string, in correct code.
  add_compile_options(-Wno-restrict)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # g++ reports this inside std::variant and std::optional, in correct code.
  add_compile_options(-Wno-maybe-uninitialized)
endif()
set(MENDCAST_SANITIZE "" CACHE STRING "What to pass to -fsanitize=")
if(MENDCAST_SANITIZE)
  add_compile_options(-fsanitize=${MENDCAST_SANITIZE} -fno-sanitize-recover=all -gline-tables-only -O1
                      -Wno-deprecated-declarations)
  add_link_options(-fsanitize=${MENDCAST_SANITIZE})
endif()
include_directories(${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)

# mendcast_library(NAME SOURCES... [USES TARGETS...]) defines the static library mendcast_NAME.
function(mendcast_library name)
  cmake_parse_arguments(ARG "" "" USES ${ARGN})
  add_library(mendcast_${name} STATIC ${ARG_UNPARSED_ARGUMENTS})
  target_link_libraries(mendcast_${name} PUBLIC ${ARG_USES})
endfunction()

# mendcast_program(NAME SOURCES... USES TARGETS...) defines a program and installs it.
function(mendcast_program name)
  cmake_parse_arguments(ARG "" "" USES ${ARGN})
  add_executable(${name} ${ARG_UNPARSED_ARGUMENTS})
  target_link_libraries(${name} PRIVATE ${ARG_USES})
  install(TARGETS ${name})
  set_property(GLOBAL APPEND PROPERTY MENDCAST_PROGRAMS ${name})
endfunction()
