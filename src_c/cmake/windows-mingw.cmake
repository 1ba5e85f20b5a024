# Cross-compiles for 64-bit Windows with Debian's MinGW, and runs the tests under Wine. WINEPATH
# must lead to the compiler's DLLs; `make portability-windows` sets it.
set(CMAKE_SYSTEM_NAME Windows)
set(CMAKE_SYSTEM_PROCESSOR AMD64)
set(CMAKE_C_COMPILER x86_64-w64-mingw32-gcc-posix)
set(CMAKE_CXX_COMPILER x86_64-w64-mingw32-g++-posix)
set(CMAKE_CROSSCOMPILING_EMULATOR wine)
