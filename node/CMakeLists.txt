mendcast_library(node copy.cpp draft.cpp drafts.cpp heartbeat.cpp helper_step.cpp identity.cpp incoming_shards.cpp inventory.cpp ledger_copy.cpp
                 pinger.cpp put_listener.cpp repair_job.cpp repair_session.cpp repair_steps.cpp service.cpp shard_file.cpp
                 shard_streams.cpp small_shards.cpp storage.cpp
                 USES mendcast_access mendcast_flags)
mendcast_program(mendcast-node main.cpp USES mendcast_node)
