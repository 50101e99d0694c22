/* The part of VST3's binary interface that the plug-in needs, for 64-bit systems.
 *
 * An object is a pointer to a table of functions, each of which takes the object first.
 */
#pragma once

#include <stdint.h>

typedef int32_t Result;
typedef struct { uint8_t bytes[16]; } Id;
typedef uint16_t Text[128];

#define BYTE(word, n) (uint8_t)((word) >> 8 * (n) & 0xFF)
#define BIG_END(word) BYTE(word, 3), BYTE(word, 2), BYTE(word, 1), BYTE(word, 0)
#ifdef _WIN32 /* Windows keeps to COM, in its results and in the order of an id's bytes. */
enum { YES = 0, NO = 1, NO_INTERFACE = (int32_t)0x80004002, BAD_ARGUMENT = (int32_t)0x80070057, NOT_DONE = (int32_t)0x80004001 };
#define ID(a, b, c, d) \
    ((Id){{BYTE(a, 0), BYTE(a, 1), BYTE(a, 2), BYTE(a, 3), BYTE(b, 2), BYTE(b, 3), BYTE(b, 0), BYTE(b, 1), BIG_END(c), BIG_END(d)}})
#else
enum { YES = 0, NO = 1, NO_INTERFACE = -1, BAD_ARGUMENT = 2, NOT_DONE = 3 };
#define ID(a, b, c, d) ((Id){{BIG_END(a), BIG_END(b), BIG_END(c), BIG_END(d)}})
#endif

#define UNKNOWN_ID ID(0x00000000u, 0x00000000u, 0xC0000000u, 0x00000046u)
#define BASE_ID ID(0x22888DDBu, 0x156E45AEu, 0x8358B348u, 0x08190625u)
#define FACTORY_ID ID(0x7A4D811Cu, 0x52114A1Fu, 0xAED9D2EEu, 0x0B43BF9Fu)
#define FACTORY_2_ID ID(0x0007B650u, 0xF24B4C0Bu, 0xA464EDB9u, 0xF00B2ABBu)
#define COMPONENT_ID ID(0xE831FF31u, 0xF2D54301u, 0x928EBBEEu, 0x25697802u)
#define PROCESSOR_ID ID(0x42043F99u, 0xB7DA453Cu, 0xA569E79Du, 0x9AAEC33Du)
#define CONTROLLER_ID ID(0xDCD7BBE3u, 0x7742448Du, 0xA874AACCu, 0x979C759Eu)
#define NEEDS_ID ID(0x2A654303u, 0xEF764E3Du, 0x95B5FE83u, 0x730EF6D0u)

enum { AUDIO = 0, INPUT = 0, OUTPUT = 1, ACTIVE_AT_FIRST = 1, OFFLINE = 2, FLOAT_32 = 0, PLAYING = 1 << 1 };
enum { CAN_AUTOMATE = 1, READ_ONLY = 1 << 1, NEEDS_TRANSPORT_STATE = 1 << 10, UNICODE_NAMES = 1 << 4, MANY_INSTANCES = 0x7FFFFFFF };

typedef struct { char vendor[64], url[256], email[128]; int32_t flags; } FactoryInfo;
typedef struct { Id id; int32_t cardinality; char category[32], name[64]; } ClassInfo;
typedef struct { ClassInfo basic; uint32_t flags; char kinds[128], vendor[64], version[64], sdk_version[64]; } ClassInfo2;
typedef struct { int32_t media, direction, channels; Text name; int32_t kind; uint32_t flags; } BusInfo;
typedef struct { int32_t mode, sample_format, most_samples; double rate_hz; } Setup;
typedef struct { uint32_t id; Text title, short_title, unit; int32_t steps; double start; int32_t group, flags; } ParameterInfo;
typedef struct { uint32_t state; double rate_hz; int64_t sample; /* More follows. */ } Context;
typedef struct { int32_t count; uint64_t silence; float **channels; } Bus;

typedef struct {
    Result (*query)(void *, const Id *, void **);
    uint32_t (*hold)(void *);
    uint32_t (*release)(void *);
} Unknown;

typedef const struct {
    Unknown unknown;
    Result (*read)(void *, void *, int32_t, int32_t *);
    Result (*write)(void *, const void *, int32_t, int32_t *);
} *Stream;

typedef const struct {
    Unknown unknown;
    uint32_t (*id)(void *);
    int32_t (*count)(void *);
    Result (*point)(void *, int32_t, int32_t *, double *);
    Result (*add)(void *, int32_t, double, int32_t *);
} *Queue;

typedef const struct {
    Unknown unknown;
    int32_t (*count)(void *);
    Queue *(*queue)(void *, int32_t);
    Queue *(*add)(void *, const uint32_t *, int32_t *);
} *Changes;

typedef struct {
    int32_t mode, sample_format, samples, input_count, output_count;
    Bus *inputs, *outputs;
    Changes *changes_in, *changes_out;
    void *events_in, *events_out;
    const Context *context;
} Block;

typedef struct {
    Unknown unknown;
    Result (*describe)(void *, FactoryInfo *);
    int32_t (*count)(void *);
    Result (*describe_class)(void *, int32_t, ClassInfo *);
    Result (*create)(void *, const Id *, const Id *, void **);
    Result (*describe_class_2)(void *, int32_t, ClassInfo2 *);
} Factory;

typedef struct {
    Unknown unknown;
    Result (*initialize)(void *, void *);
    Result (*terminate)(void *);
    Result (*controller_id)(void *, void *);
    Result (*set_io_mode)(void *, int32_t);
    int32_t (*count_buses)(void *, int32_t, int32_t);
    Result (*describe_bus)(void *, int32_t, int32_t, int32_t, BusInfo *);
    Result (*routing)(void *, void *, void *);
    Result (*activate_bus)(void *, int32_t, int32_t, int32_t, uint8_t);
    Result (*set_active)(void *, uint8_t);
    Result (*load)(void *, Stream *);
    Result (*save)(void *, Stream *);
} Component;

typedef struct {
    Unknown unknown;
    Result (*set_layouts)(void *, const uint64_t *, int32_t, const uint64_t *, int32_t);
    Result (*get_layout)(void *, int32_t, int32_t, uint64_t *);
    Result (*takes_format)(void *, int32_t);
    uint32_t (*latency)(void *);
    Result (*set_up)(void *, const Setup *);
    Result (*set_processing)(void *, uint8_t);
    Result (*process)(void *, Block *);
    uint32_t (*tail)(void *);
} Processor;

typedef struct {
    Unknown unknown;
    Result (*initialize)(void *, void *);
    Result (*terminate)(void *);
    Result (*load_component)(void *, void *);
    Result (*load)(void *, void *);
    Result (*save)(void *, void *);
    int32_t (*count)(void *);
    Result (*describe)(void *, int32_t, ParameterInfo *);
    Result (*to_text)(void *, uint32_t, double, uint16_t *);
    Result (*from_text)(void *, uint32_t, const uint16_t *, double *);
    double (*to_plain)(void *, uint32_t, double);
    double (*to_share)(void *, uint32_t, double);
    double (*get)(void *, uint32_t);
    Result (*set)(void *, uint32_t, double);
    Result (*set_handler)(void *, void *);
    void *(*create_view)(void *, const char *);
} Controller;

typedef struct {
    Unknown unknown;
    uint32_t (*needs)(void *);
} Needs;
