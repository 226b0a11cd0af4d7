mendcast_library(moves balance.cpp copier.cpp mover.cpp orders.cpp passes.cpp staging.cpp
                 USES mendcast_objects mendcast_repair)
