# Clang for WebAssembly with 128-bit SIMD. On Debian: clang lld wasi-libc libclang-rt-dev-wasm32
set(UNECHO_WASM ON)
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_SYSTEM_PROCESSOR wasm32)
set(CMAKE_SIZEOF_VOID_P 4)
if(DEFINED ENV{WASM_CC}) # another Clang, such as wasi-sdk's
  set(CMAKE_C_COMPILER $ENV{WASM_CC})
else()
  set(CMAKE_C_COMPILER clang)
endif()
set(CMAKE_C_COMPILER_TARGET wasm32-wasi)
# Every runtime that has SIMD has the other three.
set(CMAKE_C_FLAGS_INIT "-msimd128 -mbulk-memory -mnontrapping-fptoint -msign-ext")
