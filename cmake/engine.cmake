# The compiler's options, and the engine's objects, which every product shares.
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
if(NOT UNECHO_WASM)
  set(CMAKE_POSITION_INDEPENDENT_CODE ON)
endif()

if(MSVC)
  add_compile_definitions(_CRT_SECURE_NO_WARNINGS)
  set(gnu_prefix /clang:) # how clang-cl takes GCC's options
else()
  link_libraries(m)
endif()
if(MINGW)
  add_link_options(-static) # so that nothing needs the compiler's own DLLs
endif()

function(add_gnu_options variable)
  if(NOT CMAKE_C_COMPILER_ID STREQUAL MSVC)
    list(TRANSFORM ARGN PREPEND "${gnu_prefix}")
    set(${variable} ${${variable}} ${ARGN} PARENT_SCOPE)
  endif()
endfunction()

# No fast-math: the engine relies on NaN comparing false, and on additions staying in order.
add_gnu_options(common_flags -ffp-contract=fast -fno-math-errno -fno-trapping-math)

# The files that use vectors are compiled once for each instruction set, and one is chosen at run time.
include(CheckSymbolExists)
check_symbol_exists(__x86_64__ "" UNECHO_IS_X86)
check_symbol_exists(__arm__ "" UNECHO_IS_ARM32)
check_symbol_exists(__ARM_NEON "" UNECHO_HAS_NEON)
set(variants baseline)
if(CMAKE_C_COMPILER_ID STREQUAL MSVC)
  message(WARNING "MSVC has no vector types, so unecho will be several times slower than with mingw-w64 or Clang.")
  list(APPEND common_flags /experimental:c11atomics)
elseif(UNECHO_IS_X86)
  list(APPEND variants avx2 avx512)
  add_compile_definitions(UNECHO_X86_VARIANTS)
  add_gnu_options(avx2_flags -mavx2 -mfma)
  if(CMAKE_C_COMPILER_ID STREQUAL GNU)
    list(APPEND common_flags -mno-mmx) # GCC 12 otherwise spills into MMX registers, which turns the next long double into NaN.
    if(WIN32)
      list(APPEND avx2_flags -Wa,-muse-unaligned-vector-move) # There GCC does not align the stack for wide spills.
    endif()
  endif()
  add_gnu_options(avx512_flags -mavx512f -mavx512vl -mavx512dq -mavx512bw -mprefer-vector-width=512)
  list(PREPEND avx512_flags ${avx2_flags})
elseif(UNECHO_IS_ARM32 AND UNECHO_HAS_NEON AND CMAKE_C_COMPILER_ID STREQUAL GNU)
  # That NEON always flushes denormals, so GCC uses it only under the first option. The others take the rest back.
  list(APPEND common_flags -funsafe-math-optimizations -fno-associative-math -fno-reciprocal-math -fsigned-zeros)
endif()
add_compile_options(${common_flags})

set(engine ${PROJECT_SOURCE_DIR}/src/engine)
set(shared_sources unecho.c model.c base/arena.c dsp/level.c)
list(TRANSFORM shared_sources PREPEND ${engine}/)
file(GLOB_RECURSE variant_sources CONFIGURE_DEPENDS ${engine}/*.c)
list(REMOVE_ITEM variant_sources ${shared_sources})

function(compile_for variant target)
  target_compile_definitions(${target} PRIVATE UNECHO_VARIANT=${variant})
  target_compile_options(${target} PRIVATE ${${variant}_flags})
endfunction()

foreach(variant ${variants})
  add_library(engine_${variant} OBJECT ${variant_sources})
  compile_for(${variant} engine_${variant})
endforeach()

# The few shared files are compiled for each product, which decides what they export.
function(add_engine_to target)
  target_sources(${target} PRIVATE ${shared_sources})
  target_include_directories(${target} PUBLIC ${engine})
  foreach(variant ${variants})
    target_sources(${target} PRIVATE $<TARGET_OBJECTS:engine_${variant}>)
  endforeach()
endfunction()

add_library(engine STATIC EXCLUDE_FROM_ALL)
add_engine_to(engine)
