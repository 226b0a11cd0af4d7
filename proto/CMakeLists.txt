set(generated)
foreach(name protection ledger shard catalog put node controller)
  set(stem ${PROJECT_BINARY_DIR}/generated/proto/${name}.pb)
  add_custom_command(
    OUTPUT ${stem}.cc ${stem}.h
    COMMAND ${CMAKE_COMMAND} -E make_directory ${PROJECT_BINARY_DIR}/generated
    COMMAND protobuf::protoc -I ${PROJECT_SOURCE_DIR} --cpp_out ${PROJECT_BINARY_DIR}/generated
            ${CMAKE_CURRENT_SOURCE_DIR}/${name}.proto
    DEPENDS ${name}.proto)
  list(APPEND generated ${stem}.cc)
endforeach()
set_source_files_properties(${generated} PROPERTIES COMPILE_OPTIONS "-w;-O1" SKIP_UNITY_BUILD_INCLUSION ON)

mendcast_library(proto ${generated} USES protobuf::libprotobuf-lite)
target_include_directories(mendcast_proto SYSTEM PUBLIC ${PROJECT_BINARY_DIR}/generated)
add_custom_target(generated DEPENDS ${generated})
add_dependencies(mendcast_proto generated)
