set(CMAKE_C_STANDARD 11)
find_package(Threads)

function(psc_add_test name)
  add_executable(test_${name} ${ARGN})
  add_test(NAME ${name} COMMAND test_${name})
  # Where a shared library is found on Windows, and no spinning when tests share the cores.
  set_target_properties(test_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
  set_tests_properties(${name} PROPERTIES TIMEOUT 600 ENVIRONMENT OMP_WAIT_POLICY=passive)
  target_include_directories(test_${name} PRIVATE "${PROJECT_SOURCE_DIR}"
                                                  "${PROJECT_SOURCE_DIR}/include")
  target_link_libraries(test_${name} PRIVATE $<$<BOOL:${UNIX}>:m>)
endfunction()

set(thread_libraries Threads::Threads $<$<BOOL:${PSC_HAS_OPENMP}>:OpenMP::OpenMP_C>
                     ${CMAKE_DL_LIBS})

# Each test_NAME.c is a test, and its includes say what it needs. team.h needs POSIX threads. A
# private header, as in "support/arena.h", needs the objects: a shared library hides those names.
file(GLOB tests CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" test_*.c)
list(REMOVE_ITEM tests test_allocation.c)
foreach(source ${tests})
  string(REGEX REPLACE "^test_(.*)\\.c$" "\\1" name ${source})
  file(STRINGS ${source} needs_threads REGEX "^#include (\"team|<pthread)\\.h")
  file(STRINGS ${source} needs_objects REGEX "^#include \"[a-z]+/")
  if(needs_threads AND NOT CMAKE_USE_PTHREADS_INIT)
    continue()
  endif()
  psc_add_test(${name} ${source} fixture.c)
  target_link_libraries(test_${name} PRIVATE ${thread_libraries})
  if(needs_threads)
    target_sources(test_${name} PRIVATE team.c)
  endif()
  if(needs_objects)
    target_sources(test_${name} PRIVATE $<TARGET_OBJECTS:psc>)
  else()
    target_link_libraries(test_${name} PRIVATE psc::psc)
  endif()
endforeach()
add_test(NAME solve_portable COMMAND test_solve)
set_tests_properties(solve_portable PROPERTIES
  TIMEOUT 600 ENVIRONMENT "OMP_WAIT_POLICY=passive;PSC_KERNELS=portable")

# --wrap needs a GNU-style linker, and the objects rather than a shared library.
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  psc_add_test(allocation test_allocation.c fixture.c team.c $<TARGET_OBJECTS:psc>)
  target_link_libraries(test_allocation PRIVATE ${thread_libraries})
  target_link_options(test_allocation PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=free)
endif()

add_subdirectory(release)

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  set(CMAKE_CXX_STANDARD 11)
  psc_add_test(header test_header.cpp)
  target_link_libraries(test_header PRIVATE psc::psc)
endif()
