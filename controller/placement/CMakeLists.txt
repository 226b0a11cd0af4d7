mendcast_library(placement auto_drainer.cpp choice.cpp disk_space.cpp disks.cpp growth.cpp slot_assigner.cpp slot_moves.cpp
                 spare_space.cpp
                 USES mendcast_members)
