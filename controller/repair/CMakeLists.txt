mendcast_library(repair addresses.cpp assignment.cpp batch.cpp drain.cpp executor.cpp job_message.cpp links.cpp
                 plan_chooser.cpp policy.cpp repair_manager.cpp retired_shards.cpp returned_nodes.cpp round.cpp
                 scheduler.cpp scheduler_batches.cpp scheduler_progress.cpp scheduler_returns.cpp scheduler_rounds.cpp survey.cpp
                 turns.cpp
                 USES mendcast_placement mendcast_scrub mendcast_report)
