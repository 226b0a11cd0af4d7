mendcast_library(controller audit.cpp casting.cpp catalog.cpp controller.cpp crew.cpp feeder.cpp group_worker.cpp
                 inspector.cpp janitor.cpp job_message.cpp membership.cpp mender.cpp objects.cpp policy.cpp puts.cpp
                 recovery.cpp roster.cpp round.cpp scrubber.cpp sessions.cpp state.cpp status.cpp
                 transaction.cpp uploads.cpp
                 USES mendcast_proto mendcast_report mendcast_rpc)
add_subdirectory(web)
mendcast_program(mendcast-controller main.cpp USES mendcast_web mendcast_flags)
