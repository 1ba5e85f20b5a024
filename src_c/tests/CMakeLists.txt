set(CMAKE_C_STANDARD 11)
find_package(Threads)

function(psc_add_test name)
  add_executable(test_${name} ${ARGN})
  add_test(NAME ${name} COMMAND test_${name})
  # Where a shared library is found on Windows, and no spinning when tests share the cores.
  set_target_properties(test_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
  set_tests_properties(${name} PROPERTIES TIMEOUT 600 ENVIRONMENT OMP_WAIT_POLICY=passive)
  target_include_directories(test_${name} PRIVATE ../include)
  target_link_libraries(test_${name} PRIVATE $<$<BOOL:${UNIX}>:m>)
endfunction()

foreach(name solve errors structs callbacks layouts)
  psc_add_test(${name} test_${name}.c fixture.c)
  target_link_libraries(test_${name} PRIVATE psc::psc)
endforeach()
add_test(NAME solve_portable COMMAND test_solve)
set_tests_properties(solve_portable PROPERTIES
  TIMEOUT 600 ENVIRONMENT "OMP_WAIT_POLICY=passive;PSC_KERNELS=portable")

set(thread_libraries Threads::Threads $<$<BOOL:${PSC_HAS_OPENMP}>:OpenMP::OpenMP_C>)
if(CMAKE_USE_PTHREADS_INIT)
  psc_add_test(threads test_threads.c fixture.c team.c)
  target_link_libraries(test_threads PRIVATE psc::psc ${thread_libraries})
endif()

# --wrap needs a GNU-style linker, and the objects rather than a shared library.
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  psc_add_test(allocation test_allocation.c fixture.c team.c $<TARGET_OBJECTS:psc>)
  target_link_libraries(test_allocation PRIVATE ${thread_libraries})
  target_link_options(test_allocation PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=free)
endif()

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  set(CMAKE_CXX_STANDARD 11)
  psc_add_test(header test_header.cpp)
  target_link_libraries(test_header PRIVATE psc::psc)
endif()
