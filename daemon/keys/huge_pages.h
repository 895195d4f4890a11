/* Huge pages for memory that a library maps by itself. */
#pragma once

#include <stdbool.h>

/*
 * While set, the anonymous memory that this thread maps in advance (MAP_POPULATE) is asked for in
 * huge pages. Where the kernel has none to give, nothing changes.
 */
void huge_pages_prefer(bool preferred);
