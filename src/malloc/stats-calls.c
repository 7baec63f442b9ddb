/* The statistics calls of <rrmm/malloc.h>: the figures, and their table and JSON forms. */
#include "malloc/local-names.h"
#include "malloc/process.h"
#include "malloc/report/statistics.h"
#include "os/text.h"
#include "protect/client.h"

#include <errno.h>
#include <string.h>

enum {
    LABEL_WIDTH = 18,
    COLUMN_WIDTH = 14
};

static void add_protection(rrmm_stats_t *stats)
{
    const rr_summary_t summary = rr_protect_summary();
    stats->modes |= RRMM_MODE_PROTECT;
    stats->corrected += summary.corrected;
    stats->uncorrectable += summary.uncorrectable;
    stats->private_bytes = summary.private_bytes;
    stats->resting_bytes = summary.resting_bytes;
    stats->sealed_bytes = summary.sealed_bytes;
    stats->protect_cpu_ns = summary.cpu_ns;
}

int rrmm_stats(rrmm_stats_t *stats)
{
    if (stats == NULL)
        return EINVAL;
    memset(stats, 0, sizeof *stats);
    rr_engine()->measure(stats);
    stats->resident_bytes += rr_statistics_resident();
    if (rr_protect_is_on())
        add_protection(stats);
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
static void put_ratio(rr_text_t *text, bool json, const char *name, uint64_t part, uint64_t all)
{
    const uint64_t permille = part < all  ? (uint64_t)(1000 * ((double)part / (double)all))
                              : part != 0 ? 1000
                                          : 0;
    const uint64_t whole = json ? 1000 : 10;
    put_label(text, json, name);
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
    put_ratio(text, json, "cache_hit_rate", stats->cache_hits,
              stats->cache_hits + stats->cache_misses);
    PUT(live_bytes);
    PUT(peak_bytes);
    PUT(mapped_bytes);
    PUT(resident_bytes);
    PUT(large_blocks);
    PUT(large_bytes);
    if (stats->modes & (RRMM_MODE_REALTIME | RRMM_MODE_PROTECT)) {
        PUT(corrected);
        PUT(uncorrectable);
    }
    if (stats->modes & RRMM_MODE_PROTECT) {
        PUT(sealed_bytes);
        PUT(private_bytes);
        PUT(resting_bytes);
        put_ratio(text, json, "resting_share", stats->resting_bytes, stats->private_bytes);
        PUT(protect_cpu_ns);
    }
#undef PUT
}

static void put_modes(rr_text_t *text, const rrmm_stats_t *stats)
{
    static const struct {
        uint64_t flag;
        const char *name;
    } modes[] = {{RRMM_MODE_REALTIME, "realtime"},
                 {RRMM_MODE_CHECK, "check"},
                 {RRMM_MODE_HARDEN, "harden"},
                 {RRMM_MODE_PROFILE, "profile"},
                 {RRMM_MODE_PROTECT, "protect"}};
    const char *separator = "";
    for (size_t i = 0; i < RR_COUNT(modes); i++) {
        if (stats->modes & modes[i].flag) {
            rr_text_string(text, separator);
            rr_text_string(text, modes[i].name);
            separator = "+";
        }
    }
    if (*separator == '\0')
        rr_text_string(text, "normal");
}

static void put_json(rr_text_t *text, const rrmm_stats_t *stats)
{
    rr_text_string(text, "{\"version\":\"" PACKAGE_VERSION "\",\"mode\":\"");
    put_modes(text, stats);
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
    put_modes(text, stats);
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
    rr_local_stats(&stats);
    rr_text_t text = {.fd = fd};
    if (flags & RRMM_STATS_JSON)
        put_json(&text, &stats);
    else
        put_table(&text, &stats);
    return rr_text_flush(&text);
}

RR_DEFINE_LOCAL_NAME(stats);
RR_DEFINE_LOCAL_NAME(stats_print);
