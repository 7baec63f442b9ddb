/* The statistics calls of <rrmm/malloc.h>: the figures, and their table and JSON forms. */
#include "malloc/process.h"
#include "os/text.h"

#include <errno.h>
#include <string.h>

enum {
    LABEL_WIDTH = 18,
    COLUMN_WIDTH = 14
};

int rrmm_stats(rrmm_stats_t *stats)
{
    if (stats == NULL)
        return EINVAL;
    memset(stats, 0, sizeof *stats);
    rr_engine()->measure(stats);
    return 0;
}

/* In a table, the underscores of the name become spaces. */
static void put_label(rr_text_t *text, bool json, const char *name)
{
    rr_text_string(text, json ? ",\"" : "\n  ");
    const size_t length = strlen(name);
    for (size_t i = 0; i < (json ? length : LABEL_WIDTH); i++)
        rr_text_bytes(text, i < length && (json || name[i] != '_') ? name + i : " ", 1);
    rr_text_string(text, json ? "\":" : "");
}

static void put_figure(rr_text_t *text, bool json, const char *name, uint64_t value)
{
    put_label(text, json, name);
    rr_text_number(text, value, json ? 0 : COLUMN_WIDTH);
}

/* A fraction in JSON, and a percentage in a table. */
static void put_hit_rate(rr_text_t *text, bool json, const rrmm_stats_t *stats)
{
    const uint64_t all = stats->cache_hits + stats->cache_misses;
    const uint64_t permille =
        all != 0 ? (uint64_t)(1000 * ((double)stats->cache_hits / (double)all)) : 0;
    const uint64_t whole = json ? 1000 : 10;
    put_label(text, json, "cache_hit_rate");
    rr_text_number(text, permille / whole, json ? 0 : COLUMN_WIDTH - strlen(".0%"));
    rr_text_string(text, ".");
    for (uint64_t place = whole / 10; place != 0; place /= 10)
        rr_text_number(text, permille / place % 10, 0);
    rr_text_string(text, json ? "" : "%");
}

static void put_figures(rr_text_t *text, bool json, const rrmm_stats_t *stats)
{
#define PUT(field) put_figure(text, json, #field, stats->field)
    PUT(malloc_calls);
    PUT(calloc_calls);
    PUT(realloc_calls);
    PUT(aligned_calls);
    PUT(free_calls);
    PUT(failed_calls);
    PUT(cache_hits);
    PUT(cache_misses);
    put_hit_rate(text, json, stats);
    PUT(live_bytes);
    PUT(peak_bytes);
    PUT(mapped_bytes);
    PUT(resident_bytes);
    PUT(large_blocks);
    PUT(large_bytes);
#undef PUT
}

static const char *mode_name(const rrmm_stats_t *stats)
{
    if (stats->modes & RRMM_MODE_REALTIME)
        return stats->modes & RRMM_MODE_CHECK ? "realtime+check" : "realtime";
    return stats->modes & RRMM_MODE_CHECK ? "check" : "normal";
}

static void put_json(rr_text_t *text, const rrmm_stats_t *stats)
{
    rr_text_string(text, "{\"version\":\"" PACKAGE_VERSION "\",\"mode\":\"");
    rr_text_string(text, mode_name(stats));
    rr_text_string(text, "\"");
    put_figures(text, true, stats);
    put_figure(text, true, "class_count", stats->class_count);
    rr_text_string(text, ",\"classes\":[");
    for (size_t i = 0; i < stats->class_count; i++) {
        rr_text_string(text, i == 0 ? "{\"block_size\":" : ",{\"block_size\":");
        rr_text_number(text, stats->classes[i].block_size, 0);
        put_figure(text, true, "live_blocks", stats->classes[i].live_blocks);
        put_figure(text, true, "span_bytes", stats->classes[i].span_bytes);
        rr_text_string(text, "}");
    }
    rr_text_string(text, "]}\n");
}

static void put_table(rr_text_t *text, const rrmm_stats_t *stats)
{
    rr_text_string(text, "rrmm " PACKAGE_VERSION " statistics, ");
    rr_text_string(text, mode_name(stats));
    rr_text_string(text, " mode");
    put_figures(text, false, stats);
    const char *heading = "\n\n  block size           live blocks    span bytes";
    for (size_t i = 0; i < stats->class_count; i++) {
        const rrmm_class_stats_t *entry = &stats->classes[i];
        if (entry->span_bytes == 0)
            continue;
        rr_text_string(text, heading);
        heading = "";
        rr_text_string(text, "\n  ");
        rr_text_number(text, entry->block_size, strlen("block size"));
        rr_text_number(text, entry->live_blocks, LABEL_WIDTH + COLUMN_WIDTH - strlen("block size"));
        rr_text_number(text, entry->span_bytes, COLUMN_WIDTH);
    }
    rr_text_string(text, "\n");
}

int rrmm_stats_print(int fd, unsigned flags)
{
    if ((flags & ~(unsigned)RRMM_STATS_JSON) != 0)
        return EINVAL;
    rrmm_stats_t stats;
    rrmm_stats(&stats);
    rr_text_t text = {.fd = fd};
    if (flags & RRMM_STATS_JSON)
        put_json(&text, &stats);
    else
        put_table(&text, &stats);
    return rr_text_flush(&text);
}
