# Built against an installed libpsc; docs/embedding.md has the commands.
cmake_minimum_required(VERSION 3.20)
project(psc_examples LANGUAGES C)
set(CMAKE_C_STANDARD 11)

find_package(psc 0.1 REQUIRED)

add_library(scan STATIC scan.c)
target_link_libraries(scan PUBLIC psc::psc $<$<BOOL:${UNIX}>:m>)

add_executable(reconstruct reconstruct.c)
target_link_libraries(reconstruct PRIVATE scan)

add_executable(reconstruct_stack reconstruct_stack.c)
target_link_libraries(reconstruct_stack PRIVATE scan)

find_package(MPI COMPONENTS C)
if(MPI_C_FOUND)
  add_executable(reconstruct_mpi reconstruct_mpi.c)
  target_link_libraries(reconstruct_mpi PRIVATE scan MPI::MPI_C)
endif()
