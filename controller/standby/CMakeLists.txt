mendcast_library(standby change_log.cpp elected_leadership.cpp election.cpp election_participant.cpp
                 etcd_client.cpp etcd_credentials.cpp etcd_transport.cpp lease.cpp snapshot.cpp
                 USES mendcast_catalog mendcast_rpc)
target_link_libraries(mendcast_standby PRIVATE CURL::libcurl nlohmann_json::nlohmann_json)
