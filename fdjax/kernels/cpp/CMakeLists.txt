# One shared library for each instruction set. library.py opens those that the CPU can run.
cmake_minimum_required(VERSION 3.18...4.0)
project(fdjax LANGUAGES CXX)

option(FDJAX_STRICT "Make warnings errors" OFF)
option(FDJAX_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
set(Python_EXECUTABLE python3 CACHE STRING "A Python that has jaxlib, for XLA's headers")

if(WIN32 OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels need GCC or Clang, and a system other than Windows.")
endif()

execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import jaxlib; print(jaxlib.__path__[0])"
  OUTPUT_VARIABLE jaxlib
  OUTPUT_STRIP_TRAILING_WHITESPACE)
if(NOT EXISTS "${jaxlib}/include/xla/ffi/api/ffi.h")
  message(FATAL_ERROR "${Python_EXECUTABLE} has no jaxlib, which holds XLA's headers.")
endif()

include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" FDJAX_X86_64)
check_cxx_symbol_exists(__aarch64__ "" FDJAX_ARM64)
set(instruction_sets portable)
set(portable_flags -DFDJAX_PORTABLE)
if(FDJAX_X86_64)
  add_compile_options(-march=x86-64 -mtune=generic) # overrides any -march in CXXFLAGS
  list(APPEND instruction_sets avx2 avx512)
  set(avx2_flags -mavx2 -mfma)
  set(avx512_flags ${avx2_flags} -mavx512f -mavx512vl -mavx512dq -mavx512bw)
elseif(FDJAX_ARM64)
  list(APPEND instruction_sets neon)
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
find_package(Threads REQUIRED)

# The kernels must pass NaN on, whatever CXXFLAGS holds.
add_compile_options(-O3 -fno-fast-math -ffp-contract=fast)
add_link_options(-fno-fast-math)
if(FDJAX_STRICT)
  add_compile_options(-Wall -Wextra -Wshadow -Wpedantic -Werror)
endif()
if(FDJAX_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_options(${sanitizers} -O1 -g1 -fno-omit-frame-pointer)
  add_link_options(${sanitizers})
endif()

# call.cc asks what the CPU has, so it gets no instruction set's flags.
add_library(call OBJECT call.cc)
target_include_directories(call SYSTEM PRIVATE "${jaxlib}/include")
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Older headers name members after their types, which is an error with -Wpedantic.
  target_compile_options(call PRIVATE -fpermissive)
endif()

file(GLOB kernels RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS "[!.]*.cc")
list(REMOVE_ITEM kernels call.cc)
foreach(name IN LISTS instruction_sets)
  add_library(fdjax_${name} MODULE ${kernels} $<TARGET_OBJECTS:call>)
  set_target_properties(fdjax_${name} PROPERTIES PREFIX lib SUFFIX .so)
  target_compile_options(fdjax_${name} PRIVATE ${${name}_flags})
  target_link_libraries(fdjax_${name} PRIVATE Threads::Threads)
  install(TARGETS fdjax_${name} DESTINATION fdjax.libs)
endforeach()

# library.py computes the same checksum, and refuses libraries that were built from other sources.
file(GLOB sources RELATIVE "${PROJECT_SOURCE_DIR}" "[!.]*.cc" "[!.]*.h" CMakeLists.txt)
list(SORT sources)
set(lines "")
foreach(source IN LISTS sources)
  file(SHA256 "${PROJECT_SOURCE_DIR}/${source}" digest)
  string(APPEND lines "${digest}  ${source}\n")
endforeach()
string(SHA256 checksum "${lines}")
file(WRITE "${PROJECT_BINARY_DIR}/sources.sha256" "${checksum}")
install(FILES "${PROJECT_BINARY_DIR}/sources.sha256" DESTINATION fdjax.libs)
