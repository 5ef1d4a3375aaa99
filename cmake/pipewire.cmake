# The plugin holds its own engine, so it is one file that needs no libunecho.
find_package(PkgConfig REQUIRED)
pkg_check_modules(SPA REQUIRED libspa-0.2)
pkg_get_variable(system_plugin_folder libspa-0.2 plugindir)

add_library(spa-aec-unecho MODULE src/pipewire/plugin.c)
add_engine_to(spa-aec-unecho)
add_built_in_models_to(spa-aec-unecho)
target_include_directories(spa-aec-unecho SYSTEM PRIVATE ${SPA_INCLUDE_DIRS})
install(TARGETS spa-aec-unecho DESTINATION ${CMAKE_INSTALL_LIBDIR}/spa-0.2/aec)

# PipeWire looks only in the system's folder, unless its service is told of another.
set(plugin_folder ${CMAKE_INSTALL_FULL_LIBDIR}/spa-0.2)
if(NOT plugin_folder STREQUAL system_plugin_folder)
  string(REPLACE % %% search_path "${system_plugin_folder}:${plugin_folder}")
  file(WRITE ${PROJECT_BINARY_DIR}/unecho.conf "[Service]\nEnvironment=\"SPA_PLUGIN_DIR=${search_path}\"\n")
  install(FILES ${PROJECT_BINARY_DIR}/unecho.conf DESTINATION ${CMAKE_INSTALL_DATADIR}/systemd/user/pipewire.service.d)
endif()
