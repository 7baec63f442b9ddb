/* Handles a fault: it is counted and logged, a cell that fails again is retired, and damage
 * beyond repair stops the program. */
#ifndef RR_PROTECT_MONITOR_FAULTS_H
#define RR_PROTECT_MONITOR_FAULTS_H

#include "protect/monitor/clients.h"

typedef struct {
    const char *mapping;
    uintptr_t address;
    uint64_t physical; /* or 0 */
} rr_fault_site_t;

/* 0 unless the monitor is root. Call it before a repair, which may give the page another frame. */
uint64_t rr_faults_physical_address(const rr_client_t *client, uintptr_t address);

/* For `size` bytes within a page. In each sector of 512, one or two wrong bytes are a fault each,
 * and more are one fault together. */
void rr_faults_corrected(rr_client_t *client, const rr_fault_site_t *site, const uint8_t *found,
                         const uint8_t *right, size_t size);

/* For a page. It stops the program if `was_covered`, unless the settings say otherwise. */
void rr_faults_uncorrectable(rr_client_t *client, const rr_fault_site_t *site, bool was_covered);

#endif
