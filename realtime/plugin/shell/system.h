/* What the shell asks of an operating system. Only the last two calls are for a live audio thread. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Shared memory, a thread, and at most one worker process. None of them can outlive the host. */
typedef struct System System;

enum { HEARD_NOTHING = -1, HEARD_THE_END = -2 };

/* Returns a system with `bytes` of zeroed memory that is paged in, or NULL. */
System *system_open(size_t bytes, void **memory);
/* Joins the thread, which must have ended its worker. */
void system_close(System *system);

bool system_start_thread(System *system, void (*work)(void *), void *argument);
void system_sleep(int ms);

/* Runs the worker of the gtvv that installed this binary, with `stream` and the memory's name as its last arguments. */
bool system_start_worker(System *system, const char *stream);
/* Sends one byte. A worker that has gone shows in `system_listen`. */
void system_ring(System *system);
/* The worker's next byte, HEARD_NOTHING after about `ms`, or HEARD_THE_END. */
int system_listen(System *system, int ms);
/* Hangs up, and kills it after `grace_ms`. */
void system_end_worker(System *system, int grace_ms);

/* A monotonic clock. */
double system_now_s(void);
/* Whether the calling thread has real-time priority, and so serves a sound card. */
bool system_is_real_time(void);
