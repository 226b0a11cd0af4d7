foreach(library base flags coding theory planner kv rpc http multicast report)
  add_subdirectory(${library})
endforeach()
