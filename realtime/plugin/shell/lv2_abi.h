/* The little of LV2's binary interface that the shell uses, so that installing it takes a compiler and nothing else.
 * The tests load it with a host that is built on LV2's own headers. */
#pragma once

#include <stdint.h>

#define LV2_URI(rest) "http://lv2plug.in/ns/ext/" rest

typedef struct {
    const char *uri;
    void *data;
} Feature;

typedef struct {
    void *handle;
    uint32_t (*map)(void *handle, const char *uri);
} UridMap;

typedef struct Descriptor {
    const char *uri;
    void *(*instantiate)(const struct Descriptor *, double rate_hz, const char *bundle, const Feature *const *);
    void (*connect_port)(void *, uint32_t port, void *data);
    void (*activate)(void *);
    void (*run)(void *, uint32_t samples);
    void (*deactivate)(void *);
    void (*cleanup)(void *);
    const void *(*extension_data)(const char *uri);
} Descriptor;

/* Sequences and objects are alike: eight bytes of their own, and then items that are padded to eight bytes. */
typedef struct {
    uint32_t size, type; /* The size is that of what follows. */
} Atom;

typedef struct {
    union {
        int64_t sample; /* The time of an event in a sequence. */
        uint32_t key;   /* The key of an object's property. */
    };
    Atom atom;
} Item;
