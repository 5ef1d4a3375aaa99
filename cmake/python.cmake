# The package's extensions: the engine's binding, and the lab's gradient for each instruction set.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
if(SKBUILD_SABI_COMPONENT)
  set(stable_abi USE_SABI 3.11)
endif()

function(add_extension name folder source)
  Python_add_library(${name} MODULE WITH_SOABI ${stable_abi} ${source})
  target_link_libraries(${name} PRIVATE engine)
  install(TARGETS ${name} DESTINATION ${folder})
endfunction()

add_extension(_engine unecho src/binding/module.c)
add_gnu_options(gradient_flags -fopenmp-simd)
foreach(variant ${variants})
  add_extension(${variant} unecho/_lab/gradient src/gradient/module.c)
  compile_for(${variant} ${variant})
  target_compile_options(${variant} PRIVATE ${gradient_flags})
endforeach()
