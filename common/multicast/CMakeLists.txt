mendcast_library(multicast block.cpp congestion.cpp datagram.cpp receiver.cpp sender.cpp
                 switchboard.cpp udp.cpp USES mendcast_coding mendcast_rpc)
