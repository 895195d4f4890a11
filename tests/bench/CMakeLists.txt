# The benchmark's bare peers, built only on request: ./dev build release bench_peers
add_executable(hello EXCLUDE_FROM_ALL hello.c)
target_link_libraries(hello PkgConfig::DAEMON)
add_executable(trim_loop EXCLUDE_FROM_ALL trim_loop.c)
add_custom_target(bench_peers DEPENDS hello trim_loop)
