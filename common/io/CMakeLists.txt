mendcast_library(io background_task.cpp asio.cpp event_loop.cpp routine.cpp background_digest.cpp
                 thread_pool.cpp waiter.cpp
                 USES mendcast_base Boost::headers)
# Asio 1.18 does not detect coroutine support under Clang.
target_compile_definitions(mendcast_io PUBLIC BOOST_ASIO_NO_DEPRECATED BOOST_ASIO_SEPARATE_COMPILATION
                                              BOOST_ASIO_HAS_CO_AWAIT BOOST_ASIO_HAS_STD_COROUTINE)
# g++ gives a false warning about the way Asio recycles coroutine frames.
target_compile_options(mendcast_io PUBLIC $<$<CXX_COMPILER_ID:GNU>:-Wno-mismatched-new-delete>)
set_source_files_properties(asio.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
