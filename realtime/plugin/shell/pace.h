/* Tells a host that renders as fast as it can, and does not say so, from one that plays live.
 *
 * A live host is tied to a sound card. It may work in bursts, and catch up after a stall, but it cannot get far ahead of
 * the clock. A host that does get that far ahead is rendering, until it is seen to keep to the clock again.
 */
#pragma once

#include <stdbool.h>

typedef struct {
    double block_s;     /* The length of the last block, or 0 before the first. */
    double began_s;     /* The clock at its start, moved on by the time that the plug-in has waited since. */
    double lead_s;      /* How far the audio before this block has run ahead of the clock. */
    double stall_s;     /* How much of that the last stall accounts for. */
    double stretch_s;   /* The audio since the pace was last judged. */
    double own_time_s;  /* The time that the host itself took over that audio. */
    int paced_stretches; /* How many stretches in a row took the host about as long as they last. */
    bool is_rendering;
} Pace;

/* Call this as each block begins. A block that is longer than `latency_s` can never be served live. */
void pace_follow(Pace *pace, double now_s, double block_s, double latency_s);
