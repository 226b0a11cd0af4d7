mendcast_library(repair batch_runner.cpp drain.cpp group_worker.cpp helper_selector.cpp job_message.cpp
                 straggler_detector.cpp link_survey.cpp policy.cpp probe.cpp prober.cpp repair_manager.cpp retired_shards.cpp round.cpp round_driver.cpp
                 shard_filler.cpp
                 USES mendcast_members mendcast_scrub mendcast_report)
