/* Where the host's transport is, from the time:Position events that LV2 sends when that changes. */
#pragma once

#include "lv2_abi.h"

#include <stdbool.h>

typedef struct {
    uint32_t object, blank, frame, speed, long_type, float_type; /* These are the host's numbers for the URIs. */
    double sample, pace;
} Transport;

void transport_set_up(Transport *transport, const Feature *const *features);
/* Takes in a block's events, which may be NULL. Returns the sample in it at which play starts or jumps, or -1. */
int64_t transport_follow(Transport *transport, const Atom *events, uint32_t samples);
