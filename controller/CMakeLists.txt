# Each subsystem uses only those before it.
foreach(subsystem catalog members objects scrub repair status web)
  add_subdirectory(${subsystem})
endforeach()
mendcast_program(mendcast-controller controller.cpp main.cpp USES mendcast_objects mendcast_web mendcast_flags)
