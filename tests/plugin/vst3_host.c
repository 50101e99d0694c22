/* A host on DPF's VST3 headers, for the sanitizers and for Wine: vst3_host BINARY
 *
 * It checks each order's buses, and fixes seat 2 on the left in a first instance. A second instance takes that state.
 * Both render bursts of noise from there, with live play between. Exit code 0 if all renders agree on output 2.
 */
typedef struct v3_event_handler v3_event_handler; /* DPF names these two as C++ would. */
typedef struct v3_timer_handler v3_timer_handler;

#include "travesty/audio_processor.h"
#include "travesty/component.h"
#include "travesty/edit_controller.h"
#include "travesty/factory.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef _WIN32
#include <windows.h>
#define LOAD(path, name) (void *)GetProcAddress(LoadLibraryA(path), name)
#else
#include <dlfcn.h>
#define LOAD(path, name) dlsym(dlopen(path, RTLD_NOW), name)
#endif

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))
#define CALL(object, function, ...) (*(object))->function(object, ##__VA_ARGS__)

enum { RATE = 44100, MOST_BLOCK = 9000 };

typedef struct {
    struct v3_component **component;
    struct v3_audio_processor **processor;
    struct v3_edit_controller **controller;
} Track;

static struct v3_plugin_factory **factory;
static char state[4096];
static int32_t state_bytes, state_at;

static v3_result read_state(void *self, void *data, int32_t bytes, int32_t *done) {
    *done = bytes < state_bytes - state_at ? bytes : state_bytes - state_at;
    memcpy(data, state + state_at, *done);
    state_at += *done;
    return V3_OK;
}

static v3_result write_state(void *self, void *data, int32_t bytes, int32_t *done) {
    memcpy(state + state_bytes, data, bytes);
    state_bytes += *done = bytes;
    return V3_OK;
}

static Track create(int order) {
    Track track;
    struct v3_class_info info;
    CHECK(CALL(factory, get_class_info, order - 1, &info) == V3_OK);
    CHECK(CALL(factory, create_instance, info.class_id, v3_component_iid, (void **)&track.component) == V3_OK);
    CHECK(CALL(track.component, initialize, NULL) == V3_OK);
    CHECK(CALL(track.component, query_interface, v3_audio_processor_iid, (void **)&track.processor) == V3_OK);
    CHECK(CALL(track.component, query_interface, v3_edit_controller_iid, (void **)&track.controller) == V3_OK);
    return track;
}

static void destroy(Track track) {
    CALL(track.component, terminate);
    CALL(track.controller, unref);
    CALL(track.processor, unref);
    CHECK(CALL(track.component, unref) == 0);
}

static v3_param_id id_of(Track track, const char *title) {
    struct v3_param_info info;
    for (int i = 0; CALL(track.controller, get_parameter_info, i, &info) == V3_OK; i++) {
        int n = 0;
        while (title[n] && title[n] == info.title[n]) n++;
        if (!title[n] && !info.title[n]) return info.param_id;
    }
    exit(2);
}

static uint32_t draw(uint32_t *seed) {
    return (*seed = *seed * 1664525 + 1013904223) >> 8;
}

/* From the start of the timeline, in place. Returns the second stem's energy, from the second second on. */
static double play(Track track, int samples, int mode) {
    static float audio[4][MOST_BLOCK];
    static uint32_t sizes;
    float *channels[] = {audio[0], audio[1], audio[2], audio[3]};
    struct v3_audio_bus_buffers bus = {.num_channels = 4, .channel_buffers_32 = channels};
    struct v3_process_context context = {.state = V3_PROCESS_CTX_PLAYING};
    struct v3_process_data block = {mode, V3_SAMPLE_32, 0, 1, 1, &bus, &bus, .ctx = &context};
    double energy = 0;
    uint32_t noise = 1;
    CHECK(CALL(track.processor, setup_processing, &(struct v3_process_setup){mode, V3_SAMPLE_32, MOST_BLOCK, RATE}) == V3_OK);
    CALL(track.component, set_active, 1);
    for (int at = 0; at < samples; at += block.nframes) {
        int count = draw(&sizes) % MOST_BLOCK >> draw(&sizes) % 14;
        block.nframes = count < samples - at ? count : samples - at;
        context.project_time_in_samples = at;
        for (int n = 0; n < block.nframes; n++) {
            float sample = (float)draw(&noise) / (1 << 24) - 0.5f;
            audio[0][n] = audio[1][n] = (at + n) % 12000 < 6000 ? sample : 0;
            audio[2][n] = audio[3][n] = 0;
        }
        CHECK(CALL(track.processor, process, &block) == V3_OK);
        for (int n = 0; n < block.nframes; n++) energy += (at + n >= RATE) * audio[1][n] * audio[1][n];
    }
    CALL(track.component, set_active, 0);
    return energy;
}

static void check_buses(void) {
    /* These are the SDK's kAmbi1stOrderACN to kAmbi7thOrderACN. */
    const uint64_t layouts[] = {0xF00000, 0x7C000F00000, 0x3FFC000F00000, 0x7FFFFC000F00000, 0xFFFFFFFFF, 0x1FFFFFFFFFFFF, ~0ULL};
    CHECK(CALL(factory, num_classes) == 7);
    for (int order = 1; order <= 7; order++) {
        Track track = create(order);
        uint64_t layout, stereo = 3;
        struct v3_bus_info bus;
        CHECK(CALL(track.processor, get_bus_arrangement, V3_INPUT, 0, &layout) == V3_OK && layout == layouts[order - 1]);
        CHECK(CALL(track.component, get_bus_info, V3_AUDIO, V3_INPUT, 0, &bus) == V3_OK);
        CHECK(bus.channel_count == (order + 1) * (order + 1));
        CHECK(CALL(track.processor, set_bus_arrangements, &layout, 1, &layout, 1) == V3_OK);
        CHECK(CALL(track.processor, set_bus_arrangements, &stereo, 1, &stereo, 1) == V3_FALSE);
        CHECK(CALL(track.processor, setup_processing, &(struct v3_process_setup){0, V3_SAMPLE_32, 64, 384000}) == V3_FALSE);
        destroy(track);
    }
}

int main(int count, char **arguments) {
    struct v3_bstream functions = {.read = read_state, .write = write_state}, *stream = &functions;
    factory = ((void *(*)(void))LOAD(arguments[count - 1], "GetPluginFactory"))();
    check_buses();
    Track first = create(1), second = create(1);
    CALL(first.controller, set_parameter_normalised, id_of(first, "Seat 2 is fixed"), 1);
    CALL(first.controller, set_parameter_normalised, id_of(first, "Seat 2 azimuth"), 0.75);
    CHECK(CALL(first.component, get_state, &stream) == V3_OK);
    state_bytes--;
    CHECK(CALL(second.component, set_state, &stream) == V3_FALSE);
    state_bytes++;
    state_at = 0;
    CHECK(CALL(second.component, set_state, &stream) == V3_OK);
    double energy = play(first, 2 * RATE, V3_OFFLINE);
    CHECK(energy > 1000);
    CHECK(fabs(CALL(first.controller, get_parameter_normalised, id_of(first, "Azimuth 2")) - 0.75) < 0.01);
    CHECK(CALL(first.processor, get_latency_samples) == RATE * 149 / 1000);
    play(first, RATE / 2, V3_REALTIME);
    CHECK(play(first, 2 * RATE, V3_OFFLINE) == energy);
    CHECK(play(second, 2 * RATE, V3_OFFLINE) == energy);
    destroy(first);
    destroy(second);
    return 0;
}
