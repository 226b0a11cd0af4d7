foreach(library base flags coding theory planner kv rpc http multicast)
  add_subdirectory(${library})
endforeach()
