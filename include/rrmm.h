/* rrmm, the reliable, robust, real-time memory manager: every interface at once. See rrmm(7). */
#ifndef RRMM_H
#define RRMM_H

#include <rrmm/heap.h>
#include <rrmm/malloc.h>
#include <rrmm/pool.h>
#include <rrmm/safe.h>
#include <rrmm/seal.h>
#include <rrmm/state.h>
#include <rrmm/store.h>

#endif
