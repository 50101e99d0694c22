#define _GNU_SOURCE
#include "layout.h"
#include "paths.h"
#include "system.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#ifdef __APPLE__
#include <crt_externs.h>
#define environ (*_NSGetEnviron())
#define SOCK_CLOEXEC 0
#endif

enum { MEMORY_FD = 3, REAPING_MS = 1000 };
static const char LIBRARY_PATH[] = "LD_LIBRARY_PATH=";

struct System {
    int memory_fd, line_fd;
    void *memory;
    size_t bytes;
    pid_t worker;
    pthread_t thread;
    bool has_thread;
    void (*work)(void *);
    void *argument;
};

/* Moves a descriptor clear of the numbers that the worker gets, which a host may have left free. */
static int moved_up(int fd) {
    if (fd < 0) return fd;
    int moved = fcntl(fd, F_DUPFD_CLOEXEC, MEMORY_FD + 1);
    close(fd);
    return moved;
}

static int nameless_memory(const void *owner) {
#ifdef __linux__
    (void)owner;
    return memfd_create("gtvv-plugin", MFD_CLOEXEC);
#else
    char name[32];
    snprintf(name, sizeof name, "/gtvv%x-%lx", (unsigned)getpid(), (unsigned long)owner);
    int fd = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600);
    shm_unlink(name);
    return fd;
#endif
}

System *system_open(size_t bytes, void **memory) {
    System *system = calloc(1, sizeof *system);
    if (!system) return NULL;
    int fd = system->memory_fd = moved_up(nameless_memory(system));
    bool is_sized = fd >= 0 && ftruncate(fd, (off_t)bytes) == 0;
    *memory = is_sized ? mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0) : MAP_FAILED;
    if (*memory == MAP_FAILED) {
        if (fd >= 0) close(fd);
        free(system);
        return NULL;
    }
    system->memory = memset(*memory, 0, system->bytes = bytes);
    return system;
}

void system_close(System *system) {
    if (system->has_thread) pthread_join(system->thread, NULL);
    munmap(system->memory, system->bytes);
    close(system->memory_fd);
    free(system);
}

static void *run_thread(void *argument) {
    System *system = argument;
    system->work(system->argument);
    return NULL;
}

bool system_start_thread(System *system, void (*work)(void *), void *argument) {
    sigset_t all, before; /* The host's signals are for its own threads. */
    system->work = work;
    system->argument = argument;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    system->has_thread = pthread_create(&system->thread, NULL, run_thread, system) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return system->has_thread;
}

void system_sleep(int ms) {
    nanosleep(&(struct timespec){ms / 1000, ms % 1000 * 1000000L}, NULL);
}

static bool read_paths(Paths *paths) {
    Dl_info binary;
    char name[MOST_PATH];
    bool has_name = dladdr(LIBRARY_PATH, &binary) && snprintf(name, sizeof name, "%s" PATHS_SUFFIX, binary.dli_fname) < MOST_PATH;
    return paths_read(paths, has_name ? fopen(name, "r") : NULL);
}

/* A DAW's own libraries must not stand in for Python's, so `libraries` replaces them. The caller frees the list. */
static char **worker_environment(char *libraries) {
    size_t count = 0, kept = 0;
    while (environ && environ[count]) count++;
    char **list = calloc(count + 2, sizeof *list);
    for (size_t i = 0; list && i < count && environ[i]; i++) {
        if (strncmp(environ[i], LIBRARY_PATH, sizeof LIBRARY_PATH - 1)) list[kept++] = environ[i];
    }
    if (list) list[kept] = libraries;
    return list;
}

bool system_start_worker(System *system, const char *stream) {
    Paths paths;
    if (!read_paths(&paths)) return false;
    char libraries[sizeof LIBRARY_PATH + MOST_PATH];
    snprintf(libraries, sizeof libraries, "%s%s", LIBRARY_PATH, paths.libraries);
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) return false;
    int ours = moved_up(ends[0]), theirs = moved_up(ends[1]);
    char *command[] = {paths.python, "-E", "-P", "-m", WORKER_MODULE, SIGNATURE, paths.cache, (char *)stream, "3", NULL};
    char **environment = worker_environment(*paths.libraries ? libraries : NULL);
    posix_spawn_file_actions_t files;
    posix_spawnattr_t manner;
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, theirs, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&files, theirs, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&files, system->memory_fd, MEMORY_FD);
    posix_spawnattr_init(&manner);
    posix_spawnattr_setsigmask(&manner, &none);
    posix_spawnattr_setsigdefault(&manner, &all);
    posix_spawnattr_setflags(&manner, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
    bool has_started = ours >= 0 && theirs >= 0 && environment &&
                       posix_spawn(&system->worker, command[0], &files, &manner, command, environment) == 0;
    posix_spawnattr_destroy(&manner);
    posix_spawn_file_actions_destroy(&files);
    free(environment);
    if (theirs >= 0) close(theirs);
    if (!has_started && ours >= 0) close(ours);
    system->line_fd = ours;
    return has_started;
}

void system_ring(System *system) {
    send(system->line_fd, "!", 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

int system_listen(System *system, int ms) {
    unsigned char byte;
    if (poll(&(struct pollfd){system->line_fd, POLLIN, 0}, 1, ms) <= 0) return HEARD_NOTHING;
    ssize_t count = recv(system->line_fd, &byte, 1, MSG_DONTWAIT);
    return count > 0 ? byte : count < 0 && (errno == EAGAIN || errno == EINTR) ? HEARD_NOTHING : HEARD_THE_END;
}

/* Also true if the host has reaped it, after which its id may be another's. */
static bool has_ended(pid_t worker, int patience_ms) {
    for (; waitpid(worker, NULL, WNOHANG) == 0; system_sleep(1)) {
        if (patience_ms-- <= 0) return false;
    }
    return true;
}

void system_end_worker(System *system, int grace_ms) {
    close(system->line_fd);
    if (!has_ended(system->worker, grace_ms)) {
        kill(-system->worker, SIGKILL); /* This also ends any processes that compile for it. */
        has_ended(system->worker, REAPING_MS);
    }
}

double system_now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

bool system_is_real_time(void) {
#ifdef __linux__
    /* The pthread call takes a lock, and misses a priority that RealtimeKit gave from outside. */
    int policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
    return policy == SCHED_FIFO || policy == SCHED_RR;
#else
    return false;
#endif
}
