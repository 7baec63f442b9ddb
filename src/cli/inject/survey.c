/* The list of what a fault may hit. */
#include "cli/inject/survey.h"

#include "cli/cli.h"

void rr_survey_note(rr_survey_t *survey, uintptr_t start, uintptr_t end, uintptr_t area,
                    rr_use_t use)
{
    if (start >= end || !survey->wanted[use])
        return;
    survey->extents =
        rr_cli_grow(survey->extents, survey->count, &survey->room, sizeof(rr_extent_t));
    survey->extents[survey->count++] = (rr_extent_t){start, end, area, survey->bytes, use};
    survey->bytes += end - start;
}

const rr_extent_t *rr_survey_find(const rr_survey_t *survey, uint64_t number)
{
    size_t low = 0, high = survey->count;
    while (high - low > 1) {
        const size_t middle = low + (high - low) / 2;
        if (survey->extents[middle].number <= number)
            low = middle;
        else
            high = middle;
    }
    return &survey->extents[low];
}

const rr_extent_t *rr_survey_find_address(const rr_survey_t *survey, uintptr_t address)
{
    for (size_t i = 0; i < survey->count; i++)
        if (address >= survey->extents[i].start && address < survey->extents[i].end)
            return &survey->extents[i];
    return NULL;
}
