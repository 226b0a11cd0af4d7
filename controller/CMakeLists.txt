# Each subsystem depends only on the subsystems listed before it.
foreach(subsystem catalog history standby members placement objects scrub repair moves status web)
  add_subdirectory(${subsystem})
endforeach()
mendcast_program(mendcast-controller controller.cpp daemon.cpp frontend.cpp main.cpp requests.cpp
                 USES mendcast_moves mendcast_standby mendcast_status mendcast_web mendcast_flags)
