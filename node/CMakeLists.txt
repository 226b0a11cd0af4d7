mendcast_library(node heartbeat.cpp identity.cpp pinger.cpp service.cpp
  repair/helper_step.cpp repair/newcomer_step.cpp repair/probe_job.cpp repair/repair_job.cpp repair/repair_session.cpp
  repair/repair_steps.cpp repair/stream_job.cpp
  store/partial_shards.cpp store/pending_shard.cpp store/pending_shards.cpp store/inventory.cpp store/ledger_replica.cpp
  store/shard_file.cpp store/small_shards.cpp store/storage.cpp
  transfer/copy.cpp transfer/incoming_shards.cpp transfer/put_listener.cpp transfer/outgoing_shards.cpp
  USES mendcast_client_core mendcast_flags)
mendcast_program(mendcast-node main.cpp USES mendcast_node)
