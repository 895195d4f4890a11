# An existing configuration names the drives and the master key, so it is never replaced.
install(CODE "
    if(NOT EXISTS \"\$ENV{DESTDIR}\${configdir}/bandd.conf\")
        file(INSTALL \"${CMAKE_CURRENT_SOURCE_DIR}/bandd.conf\" DESTINATION \"\${configdir}\")
    endif()")
install(FILES bandd.conf prometheus-rules.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/bandd)
install(DIRECTORY ansible DESTINATION ${CMAKE_INSTALL_DATADIR}/bandd)
