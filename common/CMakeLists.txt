foreach(library base flags coding theory planner kv rpc multicast report)
  add_subdirectory(${library})
endforeach()
