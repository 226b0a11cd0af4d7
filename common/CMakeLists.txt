foreach(library base io coding theory planner kv rpc flags http multicast model report)
  add_subdirectory(${library})
endforeach()
