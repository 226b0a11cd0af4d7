mendcast_library(coding check.cpp field.cpp linear_map.cpp matrix.cpp stripe.cpp
                 USES mendcast_base PkgConfig::ISAL)
