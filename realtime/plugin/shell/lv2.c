/* The front for LV2 hosts. */
#include "plugin.h"
#include "transport.h"

#include <stdlib.h>

typedef struct {
    Plugin plugin;
    Transport transport;
} Instance;

static const Descriptor *descriptor_of(uint32_t index);

static void *instantiate(const Descriptor *descriptor, double rate_hz, const char *bundle, const Feature *const *features) {
    (void)bundle;
    Instance *instance = calloc(1, sizeof *instance);
    if (!instance || !plugin_open(&instance->plugin, (int)(descriptor - descriptor_of(0)) + 1, rate_hz)) {
        free(instance);
        return NULL;
    }
    transport_set_up(&instance->transport, features);
    return instance;
}

static void connect_port(void *handle, uint32_t port, void *data) {
    if (port < MOST_PORTS) ((Instance *)handle)->plugin.ports[port] = data;
}

static void activate(void *handle) {
    ((Instance *)handle)->plugin.is_activated = true;
}

static void run(void *handle, uint32_t samples) {
    Instance *instance = handle;
    const Atom *events = (const Atom *)instance->plugin.ports[PORT_TRANSPORT];
    plugin_run(&instance->plugin, samples, transport_follow(&instance->transport, events, samples));
}

static void cleanup(void *handle) {
    plugin_close(&((Instance *)handle)->plugin);
    free(handle);
}

static const void *extension_data(const char *uri) {
    (void)uri;
    return NULL;
}

static const Descriptor *descriptor_of(uint32_t index) {
#define OF(order) {URI_STEM #order, instantiate, connect_port, activate, run, NULL, cleanup, extension_data},
    static const Descriptor descriptors[] = {FOR_EACH_ORDER(OF)};
    return index < sizeof descriptors / sizeof *descriptors ? &descriptors[index] : NULL;
}

EXPORTED const Descriptor *lv2_descriptor(uint32_t index) {
    return descriptor_of(index);
}
