include(GNUInstallDirs)

file(GLOB_RECURSE client_sources CONFIGURE_DEPENDS *.c)
add_executable(bandctl ${client_sources} ../daemon/config/suggest.c ../daemon/fleet/labels.c
    ../daemon/keys/recovery.c)
target_link_libraries(bandctl base)
set_target_properties(bandctl PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

install(TARGETS bandctl DESTINATION ${CMAKE_INSTALL_BINDIR})
install(FILES ../docs/man/bandctl.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ../etc/bandctl.bash RENAME bandctl
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
