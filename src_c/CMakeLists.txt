cmake_minimum_required(VERSION 3.20)

file(STRINGS include/psc.h version_line REGEX "^#define PSC_VERSION ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(psc VERSION ${version} LANGUAGES C
        DESCRIPTION "A certifying solver for sparse linear split feasibility problems")

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" is_top_level)
if(is_top_level)
  option(BUILD_SHARED_LIBS "Build a shared library" OFF)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
endif()
option(PSC_OPENMP "Use OpenMP if the compiler has it" ON)
option(PSC_TESTS "Build the tests" ${is_top_level})
option(PSC_INSTALL "Add the install rules" ${is_top_level})
option(PSC_STRICT "Turn on many warnings, as errors" OFF)
option(PSC_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(PSC_STRICT AND MSVC)
  add_compile_options(/W3 /WX)
elseif(PSC_STRICT)
  add_compile_options(-Werror -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wvla
                      -Wno-missing-field-initializers)
  if(MINGW)
    add_compile_options(-Wno-float-conversion) # its isfinite and isnan warn on every double
  endif()
endif()
if(PSC_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow)
  add_compile_options(${sanitizers} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(${sanitizers})
endif()

file(GLOB sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" */*.c)
list(FILTER sources EXCLUDE REGEX "^tests/")
add_library(psc ${sources})
add_library(psc::psc ALIAS psc)
target_include_directories(psc PRIVATE . PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>")
set_target_properties(psc PROPERTIES
  C_STANDARD 11 C_STANDARD_REQUIRED ON C_EXTENSIONS OFF
  C_VISIBILITY_PRESET hidden
  DEFINE_SYMBOL PSC_BUILDING_SHARED
  POSITION_INDEPENDENT_CODE ON
  VERSION ${PROJECT_VERSION}
  SOVERSION 0) # structs grow in place, so new fields and functions do not change it

# The flags of setup.py, so that C and Python give the same bits. The proofs rely on IEEE rounding,
# so a parent project's fast-math is taken back: also for the linker, which would make a shared
# library set flush-to-zero for its host.
if(MSVC)
  target_compile_options(psc PRIVATE /fp:precise /D_CRT_SECURE_NO_WARNINGS)
else()
  target_compile_options(psc PRIVATE -fno-fast-math -ffp-contract=off -fno-math-errno -fopenmp-simd)
  target_link_options(psc PRIVATE -O3 -fno-fast-math -fno-unsafe-math-optimizations)
endif()
if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_C_COMPILER_VERSION VERSION_GREATER_EQUAL 10)
  target_compile_options(psc PRIVATE -fno-allow-store-data-races) # the rest of -Ofast
endif()
if(UNIX)
  target_link_libraries(psc PRIVATE m)
endif()

set(PSC_HAS_OPENMP OFF)
if(PSC_OPENMP)
  find_package(OpenMP COMPONENTS C)
  if(OpenMP_C_FOUND)
    set(PSC_HAS_OPENMP ON)
    target_link_libraries(psc PRIVATE $<BUILD_INTERFACE:OpenMP::OpenMP_C> ${CMAKE_DL_LIBS})
  else()
    message(WARNING "The compiler has no OpenMP, so libpsc will run on one thread")
  endif()
endif()

if(PSC_INSTALL)
  include(cmake/install.cmake)
endif()
if(PSC_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
