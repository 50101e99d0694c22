#include "vst3_controls.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TEXT_LENGTH = sizeof(Text) / sizeof(uint16_t), STATE_VERSION = 1, MOST_SAVED = 4096 };

#define AS_CONTROL(...) {__VA_ARGS__},
static const Control CONTROLS[] = {FOR_EACH_CONTROL(AS_CONTROL)};
static const char *const STATUS_NAMES[] = {STATUS_WORDS};

/* A state is a version, a count, and that many of these. An id that is not known is passed over. */
typedef struct {
    uint32_t id;
    float value;
} Saved;

void controls_set_up(Controls *controls, int stems) {
    for (size_t i = 0; i < sizeof CONTROLS / sizeof *CONTROLS; i++) {
        if (CONTROLS[i].stem > stems) continue;
        controls->values[controls->count] = CONTROLS[i].start;
        controls->list[controls->count++] = &CONTROLS[i];
    }
}

int controls_find(const Controls *controls, uint32_t id) {
    for (int i = 0; i < controls->count; i++) {
        if (controls->list[i]->id == id) return i;
    }
    return -1;
}

/* NaN becomes 0. */
static double limited(double share) {
    return share > 1 ? 1 : share > 0 ? share : 0;
}

double control_plain(const Control *control, double share) {
    double above = limited(share) * (control->maximum - control->minimum);
    return control->minimum + (control->steps ? (int)(above + 0.5) : above);
}

double control_share(const Control *control, double plain) {
    return limited((plain - control->minimum) / (control->maximum - control->minimum));
}

void widen(uint16_t *text, const char *ascii) {
    do {
        *text++ = (uint8_t)*ascii;
    } while (*ascii++);
}

void control_describe(const Control *control, ParameterInfo *info) {
    *info = (ParameterInfo){.id = control->id, .steps = control->steps};
    info->flags = control->is_output ? READ_ONLY : CAN_AUTOMATE; /* Ardour hides a control that cannot be automated. */
    info->start = control_share(control, control->start);
    widen(info->title, control->name);
    widen(info->unit, control->minimum < 0 ? "deg" : "");
}

void control_to_text(const Control *control, double share, uint16_t *text) {
    char number[32];
    double plain = control_plain(control, share);
    snprintf(number, sizeof number, "%.*f", control->steps ? 0 : control->minimum < 0 ? 1 : 2, plain);
    if (control == &CONTROLS[STATUS_CONTROL]) {
        widen(text, STATUS_NAMES[(int)plain]);
    } else {
        widen(text, control->steps != 1 ? number : plain > 0 ? "On" : "Off");
    }
}

bool control_from_text(const Control *control, const uint16_t *text, double *share) {
    char ascii[TEXT_LENGTH] = {0}, *end;
    for (int i = 0; i < TEXT_LENGTH - 1 && text[i]; i++) ascii[i] = text[i] < 128 ? (char)text[i] : '?';
    bool is_on = !strcmp(ascii, "On");
    double plain = strtod(ascii, &end);
    *share = is_on ? 1 : control_share(control, plain);
    return end > ascii || is_on || !strcmp(ascii, "Off");
}

void controls_take(Controls *controls, Changes *changes) {
    for (int32_t i = 0; changes && i < (*changes)->count(changes); i++) {
        Queue *queue = (*changes)->queue(changes, i);
        int index = queue ? controls_find(controls, (*queue)->id(queue)) : -1;
        int32_t points = index < 0 || controls->list[index]->is_output ? 0 : (*queue)->count(queue), sample;
        double share;
        if (points > 0 && (*queue)->point(queue, points - 1, &sample, &share) == YES) {
            controls->values[index] = (float)control_plain(controls->list[index], share);
        }
    }
}

void controls_show(Controls *controls, int index, float value, Changes *changes) {
    if (atomic_exchange(&controls->values[index], value) == value || !changes) return;
    int32_t place;
    Queue *queue = (*changes)->add(changes, &controls->list[index]->id, &place);
    if (queue) (*queue)->add(queue, 0, control_share(controls->list[index], value), &place);
}

static bool write_all(Stream *stream, const void *data, size_t bytes) {
    int32_t done = 0;
    return (*stream)->write(stream, data, (int32_t)bytes, &done) == YES && (size_t)done == bytes;
}

static bool read_all(Stream *stream, void *data, size_t bytes) {
    int32_t done = 0;
    return (*stream)->read(stream, data, (int32_t)bytes, &done) == YES && (size_t)done == bytes;
}

bool controls_save(Controls *controls, Stream *stream) {
    Saved saved[MOST_PORTS];
    uint32_t count = 0;
    for (int i = 0; i < controls->count; i++) {
        if (!controls->list[i]->is_output) saved[count++] = (Saved){controls->list[i]->id, controls->values[i]};
    }
    uint32_t head[] = {STATE_VERSION, count};
    return write_all(stream, head, sizeof head) && write_all(stream, saved, count * sizeof *saved);
}

bool controls_load(Controls *controls, Stream *stream) {
    Saved saved[MOST_SAVED];
    uint32_t head[2];
    if (!read_all(stream, head, sizeof head) || head[0] != STATE_VERSION || head[1] > MOST_SAVED) return false;
    if (!read_all(stream, saved, head[1] * sizeof *saved)) return false;
    for (uint32_t i = 0; i < head[1]; i++) {
        int index = controls_find(controls, saved[i].id);
        if (index < 0) continue;
        const Control *control = controls->list[index];
        controls->values[index] = (float)control_plain(control, control_share(control, saved[i].value));
    }
    return true;
}
