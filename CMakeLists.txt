cmake_minimum_required(VERSION 3.20)
project(bandd VERSION 0.1.0 LANGUAGES C)

set(BANDD_SANITIZE "" CACHE STRING "Value for -fsanitize, such as address,undefined")
option(BANDD_TESTING "Build the unit tests, and compile fault points into the daemon" OFF)
option(BANDD_FUZZING "Build the libFuzzer targets (needs clang)" OFF)
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release)
endif()

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_FLAGS_RELEASE "-O2")
set(CMAKE_C_FLAGS_DEBUG "-O1 -g -fno-omit-frame-pointer")
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
include_directories(.)
add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 BANDD_VERSION="${PROJECT_VERSION}")
add_compile_options(
    -Wall -Wextra -Werror -Wshadow -Wformat=2 -Wno-format-nonliteral -Wvla -Wconversion
    -Wstrict-prototypes -Wmissing-prototypes -Wno-unused-parameter -Wno-missing-field-initializers
    -fstack-protector-strong -fstack-clash-protection)
add_link_options(-pie -Wl,-z,relro,-z,now,-z,noexecstack,--as-needed)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
    add_compile_options(-fcf-protection)
endif()
if(BANDD_SANITIZE)
    add_compile_definitions(BANDD_SANITIZED)
    add_compile_options(-fsanitize=${BANDD_SANITIZE} -fno-sanitize-recover=all)
    add_link_options(-fsanitize=${BANDD_SANITIZE})
else()
    add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=3)
endif()
if(BANDD_TESTING)
    add_compile_definitions(BANDD_FAULT_POINTS)
endif()
if(BANDD_FUZZING)
    add_compile_options(-fsanitize=fuzzer-no-link)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(COMMON REQUIRED IMPORTED_TARGET jansson libsodium libcurl)
pkg_check_modules(DAEMON REQUIRED IMPORTED_TARGET
    libmicrohttpd gnutls libcrypto sqlite3 inih blkid mount libsystemd)

file(GLOB base_sources CONFIGURE_DEPENDS daemon/base/*.c)
add_library(base STATIC ${base_sources})
target_link_libraries(base PUBLIC PkgConfig::COMMON Threads::Threads)

file(GLOB_RECURSE embedded_files CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}
    api/web/* api/*.yaml daemon/store/*.sql)
list(SORT embedded_files)
list(JOIN embedded_files "|" embedded_argument)
add_custom_command(OUTPUT embedded.c
    COMMAND ${CMAKE_COMMAND} -DOUTPUT=${PROJECT_BINARY_DIR}/embedded.c -DFILES=${embedded_argument}
            -P daemon/embed.cmake
    DEPENDS daemon/embed.cmake ${embedded_files}
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR} VERBATIM)

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS api/*.c daemon/*.c)
list(REMOVE_ITEM core_sources ${base_sources} ${PROJECT_SOURCE_DIR}/daemon/main.c)
add_library(core STATIC ${core_sources} embedded.c)
target_link_libraries(core PUBLIC base PkgConfig::DAEMON)

add_executable(bandd daemon/main.c)
target_link_libraries(bandd core)

include(GNUInstallDirs)
configure_file(etc/paths.cmake.in paths.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/paths.cmake)
function(install_with_paths name directory)
    install(CODE "install_filled_in(\"${CMAKE_CURRENT_SOURCE_DIR}/${name}\" \"${directory}\")")
endfunction()

install(TARGETS bandd DESTINATION ${CMAKE_INSTALL_SBINDIR})
# In the checkout's layout, so that the links between the pages hold.
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES api/openapi.yaml DESTINATION ${CMAKE_INSTALL_DOCDIR}/api)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR} PATTERN man EXCLUDE)

add_subdirectory(client)
add_subdirectory(docs/man)
add_subdirectory(etc)
add_subdirectory(systemd)
add_subdirectory(tests/bench)

if(BANDD_TESTING)
    enable_testing()
    pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)
    file(GLOB unit_tests CONFIGURE_DEPENDS tests/unit/test_*.c)
    foreach(source IN LISTS unit_tests)
        get_filename_component(name ${source} NAME_WE)
        add_executable(${name} ${source} tests/unit/runner.c)
        target_compile_definitions(${name} PRIVATE SOURCE_DIR="${PROJECT_SOURCE_DIR}")
        target_compile_options(${name} PRIVATE -Wno-conversion -Wno-format-extra-args)
        target_link_libraries(${name} core PkgConfig::CHECK)
        add_test(NAME ${name} COMMAND ${name})
    endforeach()
endif()

if(BANDD_FUZZING)
    file(GLOB fuzzers CONFIGURE_DEPENDS tests/fuzz/fuzz_*.c)
    foreach(source IN LISTS fuzzers)
        get_filename_component(name ${source} NAME_WE)
        add_executable(${name} ${source})
        target_link_libraries(${name} core -fsanitize=fuzzer)
    endforeach()
endif()
