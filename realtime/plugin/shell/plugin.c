/* Unless the host renders offline, `plugin_run` only copies. */
#include "plugin.h"

#include <math.h>
#include <stdio.h>

enum { PIECE_SAMPLES = 256 /* A block is taken in pieces, so that any size fits the rings. */ };

int64_t plugin_latency(double rate_hz) {
    return (int64_t)(rate_hz + 0.5) * LATENCY_MS / 1000;
}

bool plugin_open(Plugin *plugin, int order, double rate_hz) {
    if (!(rate_hz >= LEAST_RATE_HZ && rate_hz <= MOST_RATE_HZ)) {
        fprintf(stderr, "gtvv: error: a rate of %g Hz is not supported: use %d to %d Hz\n", rate_hz, LEAST_RATE_HZ,
                MOST_RATE_HZ);
        return false;
    }
    if (!link_open(&plugin->link, order, (int)(rate_hz + 0.5))) return false;
    plugin->latency = plugin_latency(rate_hz);
    plugin->ins = plugin->ports + PORT_FIRST_INPUT;
    plugin->outs = plugin->ins + plugin->link.inputs;
    plugin->meters = plugin->outs + plugin->link.stems;
    plugin->settings = plugin->meters + plugin->link.stems * METERS;
    return true;
}

void plugin_close(Plugin *plugin) {
    link_close(&plugin->link);
}

static float get(const float *port) {
    return port ? *port : 0;
}

static void set(float *port, float value) {
    if (port) *port = value;
}

/* A render begins afresh, so that it comes out the same whatever was played before. */
static void take_controls(Plugin *plugin, int64_t jump) {
    Link *link = &plugin->link;
    for (int i = 0; i < SHARED_SETTINGS + link->stems * SEAT_SETTINGS + SOUND_SETTINGS; i++) {
        float value = plugin->settings[i] ? *plugin->settings[i] : NAN; /* The worker takes NaN for the default. */
        atomic_store_explicit(&link->settings[i], value, memory_order_relaxed);
    }
    bool is_freewheeling = get(plugin->ports[PORT_FREEWHEEL]) > 0;
    if (plugin->is_activated || is_freewheeling != plugin->is_freewheeling) plugin->pace = (Pace){0};
    if (plugin->is_activated || (is_freewheeling && !plugin->is_freewheeling)) {
        plugin->muted_until = plugin->position;
        link->afresh_at = plugin->position + (jump < 0 ? 0 : jump);
    } else if (jump >= 0) {
        *(is_freewheeling ? &link->afresh_at : &link->jump_at) = plugin->position + jump;
    }
    plugin->is_freewheeling = is_freewheeling;
    plugin->is_activated = false;
}

static void follow_pace(Plugin *plugin, uint32_t samples) {
    Link *link = &plugin->link;
    double block_s = (double)samples / link->rate_hz;
    double latency_s = (double)plugin->latency / link->rate_hz;
    if (samples && !plugin->is_freewheeling) pace_follow(&plugin->pace, system_now_s(), block_s, latency_s);
    plugin->may_be_rendering = !plugin->is_freewheeling && plugin->pace.lead_s + block_s > latency_s;
    bool is_offline = plugin->is_freewheeling || plugin->pace.is_rendering;
    if (is_offline != link->is_offline) link->is_offline = is_offline;
}

/* In a render, wait until the stems are there up to `end`. */
static void await_stems(Plugin *plugin, int64_t end) {
    Link *link = &plugin->link;
    if (!link->is_offline || link->done >= end) return;
    if (!plugin->is_freewheeling && system_is_real_time()) return;
    double began_s = system_now_s();
    while (link->done < end && link->status != STATUS_FAILED) system_sleep(1);
    plugin->pace.began_s += system_now_s() - began_s;
}

static void run_piece(Plugin *plugin, uint32_t offset, uint32_t count) {
    Link *link = &plugin->link;
    int64_t mask = link->ring_samples - 1, first = plugin->position - plugin->latency, end = first + count;
    for (int c = 0; c < link->inputs; c++) {
        const float *in = plugin->ins[c];
        for (uint32_t n = 0; n < count; n++) {
            link->input_ring[((plugin->position + n) & mask) * link->inputs + c] = in ? in[offset + n] : 0;
        }
    }
    link->written = plugin->position += count;
    bool is_wanted = end > plugin->muted_until;
    if (is_wanted) await_stems(plugin, end);
    int64_t done = link->done, from = link->valid_from;
    if (is_wanted && done < end) plugin->behind_until = plugin->position + link->rate_hz;
    from = from > plugin->muted_until ? from : plugin->muted_until;
    for (int c = 0; c < link->stems; c++) {
        for (int64_t at = first; plugin->outs[c] && at < end; at++) {
            plugin->outs[c][offset + at - first] = from <= at && at < done ? link->output_ring[(at & mask) * link->stems + c] : 0;
        }
    }
    /* Until a render is recognised, the first output has the omni channel where the stems are late. No word is lost. */
    for (int64_t at = first; plugin->may_be_rendering && plugin->outs[0] && at < end; at++) {
        bool is_missing = at >= plugin->muted_until && (at < from || at >= done);
        if (is_missing) plugin->outs[0][offset + at - first] = link->input_ring[(at & mask) * link->inputs];
    }
    bool has_meters = from <= first && first < done;
    const float *meters = link->meters + (first & mask) / METER_STEP * link->stems * METERS;
    for (int i = 0; i < link->stems * METERS; i++) set(plugin->meters[i], has_meters ? meters[i] : 0);
}

void plugin_run(Plugin *plugin, uint32_t samples, int64_t jump) {
    take_controls(plugin, jump);
    follow_pace(plugin, samples);
    for (uint32_t offset = 0, count; offset < samples; offset += count) {
        count = samples - offset < PIECE_SAMPLES ? samples - offset : PIECE_SAMPLES;
        run_piece(plugin, offset, count);
    }
    int status = plugin->link.status;
    bool is_working = status == STATUS_RUNNING || status == STATUS_NO_MONITOR;
    if (!is_working) plugin->behind_until = 0;
    set(plugin->ports[PORT_STATUS], (float)(plugin->position < plugin->behind_until ? STATUS_BEHIND : status));
    set(plugin->ports[PORT_LATENCY], (float)plugin->latency);
}
