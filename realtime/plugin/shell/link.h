/* What the audio thread shares with the courier, the thread that starts the worker and talks to it.
 *
 * A position counts the samples since the plug-in was made, and a stem's sample has the position of the input that it
 * came from. So the latency is fixed, and a late worker costs a gap but never a shift. The worker can write samples
 * and one position, which is checked; nothing that it does can lead the host outside its memory.
 */
#pragma once

#include "layout.h"
#include "system.h"

#include <stdatomic.h>
#include <stdint.h>

typedef struct {
    System *system;
    int order, inputs, stems, rate_hz;
    int64_t ring_samples; /* This is a power of two. */

    /* In shared memory. */
    Exchange *exchange;
    float *input_ring;  /* [ring_samples][inputs] */
    float *output_ring; /* [ring_samples][stems] */
    float *meters; /* [ring_samples / METER_STEP][stems][METERS] */

    /* From the audio thread. */
    _Atomic int64_t written, afresh_at, jump_at;
    _Atomic float settings[MOST_SETTINGS];
    _Atomic bool is_offline;

    /* From the courier: the stems are there from `valid_from` to `done`. */
    _Atomic int64_t valid_from, done;
    _Atomic int status;

    _Atomic bool is_closing;
} Link;

/* No worker is started until something is written. */
bool link_open(Link *link, int order, int rate_hz);
void link_close(Link *link);
