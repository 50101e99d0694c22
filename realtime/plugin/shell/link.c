/* The courier. It asks the worker for one stretch at a time, and replaces a worker that dies or falls silent. */
#include "link.h"

#include <stdio.h>

/* Time is counted as it is spent waiting, so that a computer's sleep is no fault of the worker's. */
enum {
    RENDER_STEP_MS = 1,
    LIVE_STEP_MS = 4, /* Waking the worker is costly, so a live host's short blocks are handed over together. */
    IDLE_STEP_MS = 10,
    IDLE_AFTER_MS = 500,
    LIVE_PATIENCE_MS = 2000,
    LONG_PATIENCE_MS = 15000, /* This holds offline, and between two signs of life at a start. */
    GOODBYE_MS = 500,
    RETRY_MS = 5000,
    RING_MS = 2400, /* Half of it holds all that a host can feed before it is known to be rendering. */
    MOST_FAILURES = 3, /* After this many failures in a row, a render no longer waits. */
};

static bool await(Link *link, int wanted, bool is_starting) {
    for (int waited_ms = 0; !link->is_closing; waited_ms += IDLE_STEP_MS) {
        int heard = system_listen(link->system, IDLE_STEP_MS);
        if (heard == wanted) return true;
        if (heard == SAID_ALIVE && is_starting) waited_ms = 0;
        int patience_ms = is_starting || link->is_offline ? LONG_PATIENCE_MS : LIVE_PATIENCE_MS;
        if (heard == HEARD_THE_END || waited_ms > patience_ms) break;
    }
    return false;
}

/* Returns the position up to which there is input, once that is past `position`. */
static int64_t await_input(Link *link, int64_t position) {
    for (int waited_ms = 0; link->written == position && !link->is_closing;) {
        bool is_idle = waited_ms > IDLE_AFTER_MS || !position;
        int busy_step_ms = link->is_offline ? RENDER_STEP_MS : LIVE_STEP_MS;
        system_sleep(is_idle ? IDLE_STEP_MS : busy_step_ms);
        waited_ms += is_idle ? 0 : busy_step_ms;
    }
    return link->written;
}

/* Serves the worker until it fails or the plug-in closes. */
static void serve(Link *link) {
    Exchange *exchange = link->exchange;
    /* A new worker goes over what the last one left undone, so that a render has no gap. */
    for (int64_t start = link->done, end; end = await_input(link, start), !link->is_closing; start = end) {
        if (start < end - link->ring_samples / 2) link->valid_from = start = end - link->ring_samples / 2;
        exchange->start = start;
        exchange->end = end;
        exchange->afresh_at = link->afresh_at;
        exchange->jump_at = link->jump_at;
        for (int i = 0; i < MOST_SETTINGS; i++) exchange->settings[i] = link->settings[i];
        system_ring(link->system);
        if (!await(link, SAID_DONE, false)) break;
        int64_t done = exchange->done;
        if (done > end || done < end - link->rate_hz * MOST_DELAY_MS / 1000) break;
        link->done = done > link->done ? done : link->done;
        link->status = exchange->lacks_monitor ? STATUS_NO_MONITOR : STATUS_RUNNING;
    }
}

static void carry(void *argument) {
    Link *link = argument;
    char stream[64];
    snprintf(stream, sizeof stream, "%d,%d,%d", link->order, link->rate_hz, (int)link->ring_samples);
    await_input(link, 0);
    for (int failures = 0; !link->is_closing;) {
        if (system_start_worker(link->system, stream)) {
            int64_t done_before = link->done;
            bool is_ready = await(link, SAID_READY, true);
            if (is_ready) serve(link);
            if (link->done > done_before + link->rate_hz) failures = 0;
            system_end_worker(link->system, is_ready && link->is_closing ? GOODBYE_MS : 0);
        }
        failures += failures < MOST_FAILURES;
        link->status = failures < MOST_FAILURES ? STATUS_RESTARTING : STATUS_FAILED;
        for (int ms = 0; failures == MOST_FAILURES && ms < RETRY_MS && !link->is_closing; ms += IDLE_STEP_MS) {
            system_sleep(IDLE_STEP_MS);
        }
    }
}

bool link_open(Link *link, int order, int rate_hz) {
    link->order = order;
    link->rate_hz = rate_hz;
    link->inputs = (order + 1) * (order + 1);
    link->stems = link->inputs < MOST_STEMS ? link->inputs : MOST_STEMS;
    link->status = STATUS_STARTING;
    for (link->ring_samples = METER_STEP; link->ring_samples < rate_hz * RING_MS / 1000;) link->ring_samples *= 2;
    size_t inputs = (size_t)(link->ring_samples * link->inputs);
    size_t outputs = (size_t)(link->ring_samples * link->stems);
    void *memory;
    link->system = system_open(EXCHANGE_BYTES + sizeof(float) * (inputs + outputs + outputs / METER_STEP * METERS), &memory);
    if (!link->system) return false;
    link->exchange = memory;
    link->input_ring = (float *)memory + EXCHANGE_BYTES / sizeof(float);
    link->output_ring = link->input_ring + inputs;
    link->meters = link->output_ring + outputs;
    if (system_start_thread(link->system, carry, link)) return true;
    system_close(link->system);
    return false;
}

void link_close(Link *link) {
    link->is_closing = true;
    system_close(link->system);
}
