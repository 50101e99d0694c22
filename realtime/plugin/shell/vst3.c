/* The front for VST3 hosts. One object is the component, the processor and the controller, and it has no window. */
#include "plugin.h"
#include "vst3_controls.h"

#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#pragma GCC diagnostic ignored "-Wunused-parameter" /* The tables of functions fix every signature. */

#define COUNT_ONE(order) +1
enum { ORDERS = 0 FOR_EACH_ORDER(COUNT_ONE), USUAL_RATE_HZ = 48000 };

typedef struct Instance Instance;

/* What a host holds: a table of functions, and the way back to the instance. */
typedef struct {
    const void *functions;
    Instance *instance;
} Face;

struct Instance {
    Face component, processor, controller, needs;
    _Atomic uint32_t holders;
    int order, inputs, stems;
    uint64_t layouts[2]; /* These are the input's and the output's, with a bit for each channel. */
    Controls controls;
    float port_values[MOST_PORTS]; /* The audio thread's copy of the controls. */
    Plugin *plugin;                /* This is NULL until the host has given a rate. */
    double rate_hz;
    bool is_offline, was_playing;
    int64_t expected_sample;
};

static Instance *instance_of(void *face) {
    return ((Face *)face)->instance;
}

static bool is_same(const Id *id, Id other) {
    return !memcmp(id, &other, sizeof other);
}

static void close_plugin(Instance *instance) {
    if (instance->plugin) plugin_close(instance->plugin);
    free(instance->plugin);
    instance->plugin = NULL;
}

static uint32_t hold(void *face) {
    return ++instance_of(face)->holders;
}

static uint32_t release(void *face) {
    Instance *instance = instance_of(face);
    uint32_t holders = --instance->holders;
    if (!holders) {
        close_plugin(instance);
        free(instance);
    }
    return holders;
}

static Result query(void *face, const Id *id, void **found) {
    Instance *instance = instance_of(face);
    *found = NULL;
    if (is_same(id, UNKNOWN_ID) || is_same(id, BASE_ID) || is_same(id, COMPONENT_ID)) *found = &instance->component;
    if (is_same(id, PROCESSOR_ID)) *found = &instance->processor;
    if (is_same(id, CONTROLLER_ID)) *found = &instance->controller;
    if (is_same(id, NEEDS_ID)) *found = &instance->needs;
    if (*found) hold(face);
    return *found ? YES : NO_INTERFACE;
}

static Result agree(void *face) { return YES; }
static Result agree_to_object(void *face, void *object) { return YES; }
static Result agree_to_switch(void *face, uint8_t is_on) { return YES; }
static Result no_other_controller(void *face, void *id) { return NO; }
static Result no_io_mode(void *face, int32_t mode) { return NOT_DONE; }
static Result no_routing(void *face, void *in, void *out) { return NOT_DONE; }
static void *no_view(void *face, const char *name) { return NULL; }
static uint32_t needs(void *face) { return NEEDS_TRANSPORT_STATE; }

/* The buses */

/* Up to order 4, ACN 0 to 3 are at bit 20 and the rest at bit 38. Higher orders begin at bit 0. */
static uint64_t ambisonic_layout(int channels) {
    if (channels <= 25) return 0xFULL << 20 | ((1ULL << (channels - 4)) - 1) << 38;
    return ~0ULL >> (64 - channels);
}

static bool is_our_bus(int32_t media, int32_t direction, int32_t index) {
    return media == AUDIO && (direction == INPUT || direction == OUTPUT) && index == 0;
}

static int32_t count_buses(void *face, int32_t media, int32_t direction) {
    return is_our_bus(media, direction, 0);
}

static Result describe_bus(void *face, int32_t media, int32_t direction, int32_t index, BusInfo *info) {
    if (!is_our_bus(media, direction, index)) return BAD_ARGUMENT;
    int channels = __builtin_popcountll(instance_of(face)->layouts[direction]);
    *info = (BusInfo){.media = media, .direction = direction, .channels = channels, .flags = ACTIVE_AT_FIRST};
    widen(info->name, direction == INPUT ? "AmbiX" : "Stems");
    return YES;
}

static Result activate_bus(void *face, int32_t media, int32_t direction, int32_t index, uint8_t is_on) {
    return is_our_bus(media, direction, index) ? YES : BAD_ARGUMENT;
}

/* Many hosts know no Ambisonics, so only the counts matter. An insert may have more outputs, which stay silent. */
static Result set_layouts(void *face, const uint64_t *ins, int32_t in_count, const uint64_t *outs, int32_t out_count) {
    Instance *instance = instance_of(face);
    if (in_count != 1 || out_count != 1) return NO;
    if (__builtin_popcountll(*ins) != instance->inputs || __builtin_popcountll(*outs) < instance->stems) return NO;
    instance->layouts[INPUT] = *ins;
    instance->layouts[OUTPUT] = *outs;
    return YES;
}

static Result get_layout(void *face, int32_t direction, int32_t index, uint64_t *layout) {
    if (!is_our_bus(AUDIO, direction, index)) return BAD_ARGUMENT;
    *layout = instance_of(face)->layouts[direction];
    return YES;
}

/* The audio */

static Result takes_format(void *face, int32_t format) {
    return format == FLOAT_32 ? YES : NO;
}

static uint32_t latency(void *face) {
    return (uint32_t)plugin_latency(instance_of(face)->rate_hz);
}

static Result set_up(void *face, const Setup *setup) {
    Instance *instance = instance_of(face);
    if (setup->sample_format != FLOAT_32) return NO;
    instance->is_offline = setup->mode == OFFLINE;
    if (instance->plugin && setup->rate_hz == instance->rate_hz) return YES;
    close_plugin(instance);
    Plugin *plugin = calloc(1, sizeof *plugin);
    if (!plugin || !plugin_open(plugin, instance->order, setup->rate_hz)) {
        free(plugin);
        return NO;
    }
    plugin->ports[PORT_FREEWHEEL] = &instance->port_values[WAIT_CONTROL];
    plugin->ports[PORT_STATUS] = &instance->port_values[STATUS_CONTROL];
    for (int i = FIRST_METER_CONTROL; i < instance->controls.count; i++) {
        plugin->meters[i - FIRST_METER_CONTROL] = &instance->port_values[i];
    }
    instance->plugin = plugin;
    instance->rate_hz = setup->rate_hz;
    return YES;
}

static Result set_active(void *face, uint8_t is_on) {
    Instance *instance = instance_of(face);
    if (is_on && instance->plugin) instance->plugin->is_activated = true;
    return YES;
}

/* Returns 0 if play starts or jumps with this block, or else -1. */
static int64_t follow_transport(Instance *instance, const Block *block) {
    bool is_playing = block->context && block->context->state & PLAYING;
    bool has_started = is_playing && !instance->was_playing;
    instance->was_playing = is_playing;
    if (!is_playing) return -1;
    bool has_moved = llabs(block->context->sample - instance->expected_sample) > DRIFT_SAMPLES;
    instance->expected_sample = block->context->sample + block->samples;
    return has_started || has_moved ? 0 : -1;
}

static float *channel_of(const Bus *buses, int32_t bus_count, int channel) {
    return bus_count > 0 && channel < buses->count && buses->channels ? buses->channels[channel] : NULL;
}

static void run(Instance *instance, Block *block) {
    Plugin *plugin = instance->plugin;
    Controls *controls = &instance->controls;
    for (int c = 0; c < instance->inputs; c++) plugin->ins[c] = channel_of(block->inputs, block->input_count, c);
    for (int c = 0; c < instance->stems; c++) plugin->outs[c] = channel_of(block->outputs, block->output_count, c);
    for (int i = 0; i < controls->count; i++) instance->port_values[i] = controls->values[i];
    if (instance->is_offline || block->mode == OFFLINE) instance->port_values[WAIT_CONTROL] = 1;
    plugin_run(plugin, (uint32_t)block->samples, follow_transport(instance, block));
    for (int i = 0; i < controls->count; i++) {
        if (controls->list[i]->is_output) controls_show(controls, i, instance->port_values[i], block->changes_out);
    }
}

static Result process(void *face, Block *block) {
    Instance *instance = instance_of(face);
    controls_take(&instance->controls, block->changes_in);
    if (block->samples <= 0) return YES; /* A host passes on changes in this way while it is stopped. */
    if (block->sample_format != FLOAT_32) return BAD_ARGUMENT;
    if (instance->plugin) run(instance, block);
    if (block->output_count < 1) return YES;
    for (int c = instance->plugin ? instance->stems : 0; c < block->outputs->count; c++) {
        float *spare = channel_of(block->outputs, 1, c);
        if (spare) memset(spare, 0, (size_t)block->samples * sizeof *spare);
    }
    block->outputs->silence = 0;
    return YES;
}

/* The controls */

static const Control *control_of(void *face, uint32_t id) {
    Controls *controls = &instance_of(face)->controls;
    int index = controls_find(controls, id);
    return index < 0 ? NULL : controls->list[index];
}

static Result load(void *face, Stream *stream) {
    return stream && controls_load(&instance_of(face)->controls, stream) ? YES : NO;
}

static Result save(void *face, Stream *stream) {
    return stream && controls_save(&instance_of(face)->controls, stream) ? YES : NO;
}

static int32_t count_controls(void *face) {
    return instance_of(face)->controls.count;
}

static Result describe_control(void *face, int32_t index, ParameterInfo *info) {
    if (index < 0 || index >= count_controls(face)) return BAD_ARGUMENT;
    control_describe(instance_of(face)->controls.list[index], info);
    return YES;
}

static Result to_text(void *face, uint32_t id, double share, uint16_t *text) {
    const Control *control = control_of(face, id);
    if (control) control_to_text(control, share, text);
    return control ? YES : BAD_ARGUMENT;
}

static Result from_text(void *face, uint32_t id, const uint16_t *text, double *share) {
    const Control *control = control_of(face, id);
    return control && control_from_text(control, text, share) ? YES : NO;
}

static double to_plain(void *face, uint32_t id, double share) {
    const Control *control = control_of(face, id);
    return control ? control_plain(control, share) : share;
}

static double to_share(void *face, uint32_t id, double plain) {
    const Control *control = control_of(face, id);
    return control ? control_share(control, plain) : plain;
}

static double get_control(void *face, uint32_t id) {
    Controls *controls = &instance_of(face)->controls;
    int index = controls_find(controls, id);
    return index < 0 ? 0 : control_share(controls->list[index], controls->values[index]);
}

static Result set_control(void *face, uint32_t id, double share) {
    Controls *controls = &instance_of(face)->controls;
    int index = controls_find(controls, id);
    if (index < 0) return BAD_ARGUMENT;
    if (!controls->list[index]->is_output) controls->values[index] = (float)control_plain(controls->list[index], share);
    return YES;
}

#define UNKNOWN {query, hold, release}
static const Component COMPONENT = {
    UNKNOWN, agree_to_object, agree, no_other_controller, no_io_mode, count_buses, describe_bus, no_routing,
    activate_bus, set_active, load, save,
};
static const Processor PROCESSOR = {
    UNKNOWN, set_layouts, get_layout, takes_format, latency, set_up, agree_to_switch, process, latency,
};
/* The controller shares the component's values, so it has no state of its own. */
static const Controller CONTROLLER = {
    UNKNOWN, agree_to_object, agree, agree_to_object, agree_to_object, agree_to_object, count_controls,
    describe_control, to_text, from_text, to_plain, to_share, get_control, set_control, agree_to_object, no_view,
};
static const Needs NEEDS = {UNKNOWN, needs};

/* The factory */

/* Projects find their plug-ins by these, so they must never change. */
static Id class_id(int order) {
    return ID(0x67747676u, 0x9C1E4B7Au, 0xB3D25F08u, 0x6F726400u + (uint32_t)order);
}

static Result create(void *factory, const Id *wanted_class, const Id *wanted_face, void **created) {
    *created = NULL;
    int order = ORDERS;
    while (order && !is_same(wanted_class, class_id(order))) order--;
    Instance *instance = order ? calloc(1, sizeof *instance) : NULL;
    if (!instance) return NO_INTERFACE;
    instance->component = (Face){&COMPONENT, instance};
    instance->processor = (Face){&PROCESSOR, instance};
    instance->controller = (Face){&CONTROLLER, instance};
    instance->needs = (Face){&NEEDS, instance};
    instance->order = order;
    instance->inputs = (order + 1) * (order + 1);
    instance->stems = instance->inputs < MOST_STEMS ? instance->inputs : MOST_STEMS;
    instance->layouts[INPUT] = ambisonic_layout(instance->inputs);
    instance->layouts[OUTPUT] = instance->layouts[INPUT]; /* It then fits as an insert on the Ambisonic track. */
    instance->rate_hz = USUAL_RATE_HZ;
    controls_set_up(&instance->controls, instance->stems);
    hold(&instance->component);
    Result result = query(&instance->component, wanted_face, created);
    release(&instance->component);
    return result;
}

static uint32_t hold_for_good(void *factory) { return 1; }
static int32_t count_classes(void *factory) { return ORDERS; }

static Result query_factory(void *factory, const Id *id, void **found) {
    *found = is_same(id, UNKNOWN_ID) || is_same(id, FACTORY_ID) || is_same(id, FACTORY_2_ID) ? factory : NULL;
    return *found ? YES : NO_INTERFACE;
}

static Result describe_factory(void *factory, FactoryInfo *info) {
    *info = (FactoryInfo){.vendor = "gtvv", .flags = UNICODE_NAMES};
    return YES;
}

static Result describe_class(void *factory, int32_t index, ClassInfo *info) {
    if (index < 0 || index >= ORDERS) return BAD_ARGUMENT;
    *info = (ClassInfo){.id = class_id(index + 1), .cardinality = MANY_INSTANCES, .category = "Audio Module Class"};
    snprintf(info->name, sizeof info->name, "gtvv, order %d", (int)index + 1);
    return YES;
}

static Result describe_class_2(void *factory, int32_t index, ClassInfo2 *info) {
    *info = (ClassInfo2){.kinds = "Fx|Spatial|Ambisonics", .vendor = "gtvv", .version = VERSION, .sdk_version = "VST 3.7.9"};
    return describe_class(factory, index, &info->basic);
}

EXPORTED const void *GetPluginFactory(void) {
    static const Factory functions = {
        {query_factory, hold_for_good, hold_for_good}, describe_factory, count_classes, describe_class, create, describe_class_2,
    };
    static const Factory *const factory = &functions;
    return &factory;
}

/* A host calls these round its use of the library. Each system has its own names for them. */
#if defined _WIN32
EXPORTED bool InitDll(void) { return true; }
EXPORTED bool ExitDll(void) { return true; }
#elif defined __APPLE__
EXPORTED bool bundleEntry(void *bundle) { return true; }
EXPORTED bool bundleExit(void) { return true; }
#else
EXPORTED bool ModuleEntry(void *library) { return true; }
EXPORTED bool ModuleExit(void) { return true; }
#endif
