#include "transport.h"

#include "plugin.h"

#include <string.h>

enum { OWN_BYTES = 8 };

void transport_set_up(Transport *transport, const Feature *const *features) {
    for (; features && *features; features++) {
        if (strcmp((*features)->uri, LV2_URI("urid#map"))) continue;
        const UridMap *map = (*features)->data;
        transport->object = map->map(map->handle, LV2_URI("atom#Object"));
        transport->blank = map->map(map->handle, LV2_URI("atom#Blank"));
        transport->long_type = map->map(map->handle, LV2_URI("atom#Long"));
        transport->float_type = map->map(map->handle, LV2_URI("atom#Float"));
        transport->frame = map->map(map->handle, LV2_URI("time#frame"));
        transport->speed = map->map(map->handle, LV2_URI("time#speed"));
    }
}

/* Returns the item after `last`, or the first, or NULL if no other lies wholly within the container. */
static const Item *next_item(const Atom *container, const Item *last) {
    const char *body = (const char *)(container + 1);
    uint64_t at = last ? (uint64_t)((const char *)(last + 1) - body) + (last->atom.size + 7ULL) / 8 * 8 : OWN_BYTES;
    if (at + sizeof(Item) > container->size) return NULL;
    const Item *item = (const Item *)(body + at);
    return at + sizeof(Item) + item->atom.size <= container->size ? item : NULL;
}

static bool holds(const Item *property, uint32_t key, uint32_t type, size_t bytes) {
    return property->key == key && property->atom.type == type && property->atom.size == bytes;
}

int64_t transport_follow(Transport *transport, const Atom *events, uint32_t samples) {
    int64_t jump = -1, at = 0;
    for (const Item *event = NULL; events && transport->object && (event = next_item(events, event));) {
        bool is_an_object = event->atom.type == transport->object || event->atom.type == transport->blank;
        if (!is_an_object || event->sample < at || event->sample >= samples) continue;
        double expected = transport->sample += transport->pace * (double)(event->sample - at), pace = transport->pace;
        at = event->sample;
        for (const Item *it = NULL; (it = next_item(&event->atom, it));) {
            if (holds(it, transport->frame, transport->long_type, 8)) transport->sample = (double)*(const int64_t *)(it + 1);
            if (holds(it, transport->speed, transport->float_type, 4)) transport->pace = *(const float *)(it + 1);
        }
        bool has_moved = transport->sample > expected + DRIFT_SAMPLES || transport->sample < expected - DRIFT_SAMPLES;
        if (transport->pace != 0 && (pace == 0 || has_moved)) jump = at;
    }
    transport->sample += transport->pace * (double)(samples - at);
    return jump;
}
