mendcast_library(multicast block.cpp broadcaster.cpp congestion.cpp datagram.cpp drive.cpp driver.cpp receiver.cpp sender.cpp
                 shared_port.cpp udp.cpp USES mendcast_coding mendcast_rpc)
