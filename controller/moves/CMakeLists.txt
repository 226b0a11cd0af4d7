mendcast_library(moves balance.cpp copier.cpp mover.cpp orders.cpp passes.cpp shardless.cpp staging.cpp
                 USES mendcast_objects mendcast_repair)
