# unecho.wasm, for the npm package in web/. It imports nothing, and has one thread and a memory of its own.
add_executable(unecho_wasm src/wasm/binding.c src/wasm/response.c)
set_source_files_properties(src/wasm/response.c PROPERTIES COMPILE_DEFINITIONS UNECHO_VARIANT=baseline) # for the FFT
add_engine_to(unecho_wasm)
add_built_in_models_to(unecho_wasm)
set_target_properties(unecho_wasm PROPERTIES OUTPUT_NAME unecho SUFFIX .wasm)

set(exports malloc free unecho_destroy unecho_playback unecho_capture unecho_process unecho_discard
            unecho_latency_samples unecho_rewind unecho_set_strength)
list(TRANSFORM exports PREPEND LINKER:--export=)
target_link_options(unecho_wasm PRIVATE ${exports} -nostartfiles LINKER:--no-entry,--strip-debug
  LINKER:--stack-first,-z,stack-size=262144 # An overflow then traps, and does not overwrite the weights.
  LINKER:--max-memory=2147483648) # JavaScript reads a higher address as negative.
