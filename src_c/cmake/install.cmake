# Installs the library, the headers, a CMake package and a pkg-config file, all relocatable.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/psc")
install(TARGETS psc EXPORT psc-targets INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(DIRECTORY include/ TYPE INCLUDE FILES_MATCHING PATTERN "*.h")
install(EXPORT psc-targets NAMESPACE psc:: DESTINATION "${package_dir}")

# A static library leaves its dependencies for the program to link.
set(program_links_openmp OFF)
set(program_libraries "")
if(NOT BUILD_SHARED_LIBS)
  set(program_links_openmp ${PSC_HAS_OPENMP})
  if(PSC_HAS_OPENMP AND CMAKE_C_COMPILER_ID STREQUAL "AppleClang")
    list(JOIN OpenMP_C_LIBRARIES " " program_libraries)
  elseif(PSC_HAS_OPENMP)
    set(program_libraries "${OpenMP_C_FLAGS}")
  endif()
  if(PSC_HAS_OPENMP AND CMAKE_DL_LIBS)
    string(APPEND program_libraries " -l${CMAKE_DL_LIBS}")
  endif()
  if(UNIX)
    string(APPEND program_libraries " -lm")
  endif()
endif()

configure_file(cmake/psc-config.cmake.in psc-config.cmake @ONLY)
write_basic_package_version_file(psc-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES "${PROJECT_BINARY_DIR}/psc-config.cmake"
              "${PROJECT_BINARY_DIR}/psc-config-version.cmake" DESTINATION "${package_dir}")

file(RELATIVE_PATH lib_to_include "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(cmake/psc.pc.in psc.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/psc.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
