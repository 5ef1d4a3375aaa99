# libunecho, its header, its pkg-config file and its example.
add_library(unecho SHARED)
add_engine_to(unecho)
add_built_in_models_to(unecho)
set_target_properties(unecho PROPERTIES
  DEFINE_SYMBOL UNECHO_EXPORTS
  PUBLIC_HEADER ${engine}/unecho.h
  SOVERSION ${PROJECT_VERSION_MAJOR}
  VERSION ${PROJECT_VERSION})
install(TARGETS unecho)

# Its paths are relative to itself, so that it holds wherever it is installed.
file(RELATIVE_PATH include_folder_from_lib ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(${library}/unecho.pc.in unecho.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/unecho.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

add_executable(clean_files examples/c/clean_files.c)
target_link_libraries(clean_files PRIVATE unecho)
