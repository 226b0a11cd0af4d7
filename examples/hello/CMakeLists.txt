cmake_minimum_required(VERSION 3.25)
project(hello LANGUAGES CXX)

find_package(mendcast REQUIRED)
add_executable(hello hello.cpp)
target_link_libraries(hello PRIVATE mendcast::client)
