# Two tests for each recorded release: its declarations against today's, and its program, built
# with its own headers, against today's library. docs/releases.md explains.
file(GLOB releases CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/../tests/releases/[0-9]*")
if(NOT releases)
  message(WARNING "There is no tests/releases beside src_c, so no earlier release is checked")
endif()

foreach(release ${releases})
  get_filename_component(name "${release}" NAME)
  add_library(facts_${name} OBJECT facts.c)
  target_include_directories(facts_${name} PRIVATE "${release}" "${release}/include")
  target_compile_definitions(facts_${name} PRIVATE FACTS=released_facts)

  psc_add_test(${name}_declarations compare.c facts.c $<TARGET_OBJECTS:facts_${name}>)
  target_include_directories(test_${name}_declarations PRIVATE "${release}")
  target_compile_definitions(test_${name}_declarations PRIVATE FACTS=current_facts)

  psc_add_test(${name}_program "${release}/program.c")
  target_link_libraries(test_${name}_program PRIVATE psc::psc)
endforeach()
