#include "paths.h"

#include "layout.h"

#include <string.h>

static bool read_line(char line[MOST_PATH], FILE *file) {
    if (!fgets(line, MOST_PATH, file) || !strchr(line, '\n')) return false;
    line[strcspn(line, "\r\n")] = '\0';
    return true;
}

bool paths_read(Paths *paths, FILE *file) {
    bool is_read = file && read_line(paths->python, file) && read_line(paths->cache, file) && read_line(paths->libraries, file);
    if (file) fclose(file);
    if (!is_read) fputs("gtvv: error: the plug-in's " PATHS_SUFFIX " file is missing or damaged: run `gtvv plugin install` again\n", stderr);
    return is_read;
}
