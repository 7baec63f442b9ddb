/* How memory at rest is laid out. A region is an aligned 2 MiB of malloc's addresses. Its shadow is
 * where its pages rest, each at the offset that it has at home, followed by their check data:
 *
 *   | group 0: 16 pages | group 1 | ... | group 31 | check data 0 | 1 | ... | 31 |
 *
 * Seen from outside, a shadow has "uw" and not "um" among the VmFlags of /proc/PID/smaps. */
#ifndef RR_MALLOC_PROTECT_LAYOUT_H
#define RR_MALLOC_PROTECT_LAYOUT_H

enum {
    RR_REST_PAGE = 4096,
    RR_GROUP_PAGES = 16, /* that share check data */
    RR_REGION_GROUPS = 32,
    RR_REGION_PAGES = RR_REGION_GROUPS * RR_GROUP_PAGES,
    RR_REGION_SIZE = RR_REGION_PAGES * RR_REST_PAGE,
    RR_SHADOW_PAGES = RR_REGION_PAGES + 42 /* at 5,312 bytes of check data to a group */
};

#endif
