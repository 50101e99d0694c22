#include "pace.h"

static const double LONGEST_BURST_S = 1.0; /* Live hosts that work ahead do so by about 0.2 s. */
static const double LONGEST_STALL_S = 10.0;
static const double STALL_FADING = 0.25;   /* A host that has not caught up soon after a stall never will. */
static const double CLOCK_TOLERANCE = 1.05; /* A sound card's clock is never this much faster than the computer's. */
static const double STRETCH_S = 0.5;
static const double PACED_SHARE = 0.75;

enum { STRETCHES_TO_BE_LIVE = 2 /* One slow stretch may be a hiccup of the disk in a render. */ };

static double larger(double first, double second) {
    return first > second ? first : second;
}

static void watch_for_the_clock(Pace *pace, double gap_s) {
    pace->stretch_s += pace->block_s;
    pace->own_time_s += gap_s;
    if (pace->stretch_s < STRETCH_S) return;
    bool is_paced = pace->own_time_s > PACED_SHARE * pace->stretch_s;
    pace->paced_stretches = is_paced ? pace->paced_stretches + 1 : 0;
    pace->stretch_s = 0;
    pace->own_time_s = 0;
    if (pace->paced_stretches >= STRETCHES_TO_BE_LIVE) *pace = (Pace){0};
}

void pace_follow(Pace *pace, double now_s, double block_s, double latency_s) {
    double gap_s = pace->block_s > 0 ? now_s - pace->began_s : 0;
    double stall_s = larger(pace->stall_s - STALL_FADING * gap_s, gap_s - pace->block_s);
    pace->stall_s = stall_s < LONGEST_STALL_S ? larger(stall_s, 0) : LONGEST_STALL_S;
    pace->lead_s = larger(pace->lead_s + pace->block_s - CLOCK_TOLERANCE * gap_s, 0);
    /* Ardour bounces in such long blocks. They leave a live host silent anyway, so there is less to lose by waiting. */
    double most_lead_s = block_s > latency_s && pace->block_s > latency_s ? 0.9 * block_s : LONGEST_BURST_S;
    if (pace->is_rendering) {
        watch_for_the_clock(pace, gap_s);
    } else {
        pace->is_rendering = pace->lead_s > most_lead_s + pace->stall_s;
    }
    pace->block_s = block_s;
    pace->began_s = now_s;
}
