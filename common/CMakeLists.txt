foreach(library base io coding theory planner kv rpc flags http multicast)
  add_subdirectory(${library})
endforeach()
