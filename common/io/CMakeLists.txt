mendcast_library(io asio.cpp background_digest.cpp background_task.cpp coroutine.cpp disk_probe.cpp fiber.cpp
                 task.cpp task_waits.cpp thread_pool.cpp
                 USES mendcast_base Boost::context)
target_compile_definitions(mendcast_io PUBLIC BOOST_ASIO_NO_DEPRECATED BOOST_ASIO_SEPARATE_COMPILATION)
set_source_files_properties(asio.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
