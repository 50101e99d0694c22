/* The plug-in, whichever standard a host loads it by. Each front connects `ports`, and calls `plugin_run`. */
#pragma once

#include "link.h"
#include "pace.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

enum { DRIFT_SAMPLES = 64 /* A host that varies its speed rounds its position, so only a larger step is a jump. */ };

typedef struct {
    Link link;
    Pace pace;
    float *ports[MOST_PORTS];                 /* Any of them may be NULL. */
    float **ins, **outs, **meters, **settings; /* These point into `ports`. */
    int64_t position, latency;
    int64_t muted_until;  /* What came before this belongs to an earlier run. */
    int64_t behind_until; /* The status stays long enough for a person to read it. */
    bool is_activated;    /* A front sets this when the host wants all history forgotten. */
    bool is_freewheeling; /* The host has said that it renders. */
    bool may_be_rendering; /* It has not, but it asks for audio sooner than a live host could. */
} Plugin;

/* Sets up a zeroed plug-in. It returns false if the rate is not supported, or if there is no memory. */
bool plugin_open(Plugin *plugin, int order, double rate_hz);
void plugin_close(Plugin *plugin);
int64_t plugin_latency(double rate_hz);
/* `jump` is the sample of this block at which play starts or jumps, or -1. */
void plugin_run(Plugin *plugin, uint32_t samples, int64_t jump);
