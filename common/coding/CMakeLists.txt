mendcast_library(coding check.cpp field.cpp kernel.cpp linear_map.cpp matrix.cpp stripe.cpp
                 USES mendcast_base PkgConfig::ISAL)

# Only these two files are compiled with GFNI and AVX. They are called only if the processor supports them.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  target_sources(mendcast_coding PRIVATE gfni_avx2.cpp gfni_avx512.cpp)
  set_source_files_properties(gfni_avx2.cpp PROPERTIES COMPILE_OPTIONS "-mgfni;-mavx2")
  set_source_files_properties(gfni_avx512.cpp PROPERTIES COMPILE_OPTIONS "-mgfni;-mavx512bw")
endif()
