install_with_paths(bandd.8 ${CMAKE_INSTALL_MANDIR}/man8)
