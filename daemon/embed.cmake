# Writes OUTPUT, a C file that defines embedded_files with the contents of FILES (separated by |).
string(REPLACE "|" ";" paths "${FILES}")
set(arrays "")
set(rows "")
foreach(path IN LISTS paths)
    string(MAKE_C_IDENTIFIER "${path}" name)
    file(READ "${path}" hex HEX)
    string(REGEX REPLACE "(..)" "0x\\1," bytes "${hex}")
    string(APPEND arrays "static const uint8_t ${name}[] = {${bytes}0};\n")
    string(APPEND rows "{\"${path}\", {${name}, sizeof ${name} - 1}},\n")
endforeach()
file(WRITE "${OUTPUT}" "#include \"daemon/base/embedded.h\"\n${arrays}"
                       "const struct embedded_file embedded_files[] = {\n${rows}{0}};\n")
