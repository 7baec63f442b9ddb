/* A small set of address ranges: where a fault fell, or where an object has lain. */
#ifndef CAMPAIGN_PLACES_H
#define CAMPAIGN_PLACES_H

#include "os/compiler.h"

enum {
    MOST_PLACES = 64
};

typedef struct {
    uintptr_t start, end;
} place_t;

typedef struct {
    size_t count;
    place_t ranges[MOST_PLACES];
} places_t;

/* When the set is full, its last range grows to take the new one in. */
static inline void places_add(places_t *places, place_t place)
{
    if (places->count == MOST_PLACES) {
        const place_t last = places->ranges[--places->count];
        place = (place_t){rr_min(last.start, place.start), rr_max(last.end, place.end)};
    }
    places->ranges[places->count++] = place;
}

static inline bool places_touch(const places_t *places, place_t place)
{
    for (size_t i = 0; i < places->count; i++)
        if (places->ranges[i].start < place.end && place.start < places->ranges[i].end)
            return true;
    return false;
}

static inline bool places_meet(const places_t *some, const places_t *others)
{
    for (size_t i = 0; i < others->count; i++)
        if (places_touch(some, others->ranges[i]))
            return true;
    return false;
}

#endif
