/* Where gtvv is on this machine. The installer writes that into a file beside the binary, one path to a line. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

enum { MOST_PATH = 4096 };

typedef struct {
    char python[MOST_PATH];
    char cache[MOST_PATH];     /* This becomes NUMBA_CACHE_DIR. */
    char libraries[MOST_PATH]; /* This becomes LD_LIBRARY_PATH. */
} Paths;

/* Reads and closes the file, which may be NULL. If that fails, it says so and returns false. */
bool paths_read(Paths *paths, FILE *file);
