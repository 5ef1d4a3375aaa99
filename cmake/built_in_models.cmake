# The package's model files as C, for the library, the plugin and WebAssembly.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter)
set(library ${PROJECT_SOURCE_DIR}/src/library)
set(UNECHO_MODELS * CACHE STRING "The names of the models to build in")
list(TRANSFORM UNECHO_MODELS REPLACE .+ ${PROJECT_SOURCE_DIR}/src/unecho/_models/\\0.safetensors OUTPUT_VARIABLE model_files)
if(UNECHO_MODELS STREQUAL *)
  file(GLOB model_files CONFIGURE_DEPENDS ${model_files})
endif()
file(GLOB model_readers ${PROJECT_SOURCE_DIR}/src/unecho/_runtime/models/*.py)
add_custom_command(
  OUTPUT models.c
  COMMAND ${Python_EXECUTABLE} -B ${library}/embed_models.py models.c ${model_files}
  DEPENDS ${library}/embed_models.py ${model_readers} ${model_files}
  VERBATIM)
add_library(model_data OBJECT ${PROJECT_BINARY_DIR}/models.c)
target_include_directories(model_data PRIVATE ${engine} ${library})

function(add_built_in_models_to target)
  target_sources(${target} PRIVATE ${library}/built_in.c $<TARGET_OBJECTS:model_data>)
  target_compile_definitions(${target} PRIVATE UNECHO_BUILT_IN_MODELS)
  if(CMAKE_SYSTEM_NAME STREQUAL Linux)
    target_link_options(${target} PRIVATE
      LINKER:-z,nodelete # A built-in model is never freed, so unloading and loading again would leak it.
      LINKER:-z,now) # The loader may take a lock to bind a name, which must not happen in an audio thread.
  endif()
endfunction()
