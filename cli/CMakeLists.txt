mendcast_program(mendcast admin_commands.cpp await.cpp bucket_commands.cpp churn_report.cpp cluster_commands.cpp demo.cpp get_command.cpp group_commands.cpp
                 local_cluster.cpp local_daemons.cpp main.cpp object_commands.cpp output_file.cpp progress.cpp put_command.cpp
                 rekey_command.cpp reports.cpp plan_command.cpp session.cpp simulate_command.cpp table.cpp work_queue.cpp
                 USES mendcast_client_core mendcast_report mendcast_flags)
