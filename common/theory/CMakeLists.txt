mendcast_library(theory capacity.cpp code.cpp durability.cpp flow_graph.cpp shares.cpp strategy.cpp tradeoff.cpp
                 USES mendcast_base Boost::headers)
