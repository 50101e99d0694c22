/* The plug-in's controls as VST3 has them: each has an id, and a value that is a share of its range. */
#pragma once

#include "layout.h"
#include "vst3_abi.h"

#include <stdatomic.h>
#include <stdbool.h>

typedef struct {
    uint32_t id;
    const char *name;
    float minimum, maximum, start;
    int steps; /* This is 0 for a continuous control. */
    bool is_output;
    int stem; /* The stem that it belongs to, from 1, or 0. */
} Control;

/* The first two are these, and the others follow in the order of their ports. */
enum { WAIT_CONTROL, STATUS_CONTROL, FIRST_METER_CONTROL };

typedef struct {
    int count;
    const Control *list[MOST_PORTS];
    _Atomic float values[MOST_PORTS]; /* These are in each control's own unit. Any thread may use them. */
} Controls;

void controls_set_up(Controls *controls, int stems);
/* Returns the index of the control with that id, or -1. */
int controls_find(const Controls *controls, uint32_t id);
double control_plain(const Control *control, double share);
double control_share(const Control *control, double plain);
void control_describe(const Control *control, ParameterInfo *info);
void control_to_text(const Control *control, double share, uint16_t *text);
bool control_from_text(const Control *control, const uint16_t *text, double *share);
/* Takes each control's last value in a block's changes, which may be NULL. */
void controls_take(Controls *controls, Changes *changes);
/* Sets a meter, and tells the host if it has changed. */
void controls_show(Controls *controls, int index, float value, Changes *changes);
bool controls_save(Controls *controls, Stream *stream);
bool controls_load(Controls *controls, Stream *stream);
void widen(uint16_t *text, const char *ascii);
