/* Assigns owners to threads.
 *
 * A pthread key's destructor makes an exiting thread's owner vacant. It never runs for a thread
 * that first allocates in its last round of destructors, so such owners must be reaped. Once there
 * are THREADS_PROBED owners, a new thread asks the kernel whether that many of their threads have
 * ended, before it creates another owner. */
#include "malloc/thread/threads.h"

#include "malloc/base/gate.h"
#include "malloc/base/metadata.h"
#include "malloc/thread/bins.h"
#include "malloc/thread/purge.h"

#include <pthread.h>

enum {
    MAX_OWNERS = (1 << (32 - RR_TAG_OWNER_SHIFT)) - 1, /* further threads share rr_shared_owner */
    THREADS_PROBED = 4
};

rr_owner_t rr_shared_owner;
RR_THREAD_LOCAL rr_tls_t rr_tls = {.fast = &rr_shared_owner};

static struct {
    /* Held across system calls. Only a trim, or an allocation that has failed once, waits for
     * it. */
    rr_lock_t reap_lock;
    rr_owner_t *last_probed;    /* the last owner whose thread was probed */
    rr_lock_t lock;             /* for the rest */
    rr_owner_t *vacant;         /* a stack, so that the owner with the warmest cache is reused */
    rr_owner_t *reap_candidate; /* `last_probed`, until it becomes vacant */
    _Atomic uint32_t count;
    pthread_key_t key;
    bool has_key, fast;
} threads;

static void add_vacant(rr_owner_t *owner)
{
    if (threads.reap_candidate == owner)
        threads.reap_candidate = NULL;
    RR_STORE(owner->occupied, false);
    owner->next_vacant = threads.vacant;
    threads.vacant = owner;
}

static void vacate(rr_owner_t *owner)
{
    rr_cache_flush(owner);
    rr_malloc_lock(&threads.lock);
    add_vacant(owner);
    rr_malloc_unlock(&threads.lock);
}

static void detach(void *value)
{
    rr_owner_t *owner = value;
    /* Under glibc, a value set after the destructors ran is inherited by the next thread to use
     * that stack. */
    if (owner != rr_tls.owner)
        return;
    rr_tls.fast = rr_tls.owner = &rr_shared_owner;
    /* A fork handler may be waiting for this thread to end. Its owner is then left to be reaped. */
    const rr_gate_token_t token = rr_gate_enter();
    if (token == RR_GATE_REFUSED)
        return;
    vacate(owner);
    rr_purge_if_due();
    rr_gate_leave(token);
}

/* Takes the highest built-in key. A second libc, loaded by dlmopen, numbers its own keys from 0
 * again, but shares each thread's values with the first. */
bool rr_threads_make_key(pthread_key_t *key, void (*destructor)(void *value))
{
    pthread_key_t keys[RR_BUILT_IN_KEYS];
    size_t count = 0;
    while (count < RR_BUILT_IN_KEYS && (count == 0 || keys[count - 1] < RR_BUILT_IN_KEYS - 1) &&
           pthread_key_create(&keys[count], destructor) == 0)
        count++;
    if (count == 0)
        return false;
    *key = keys[--count];
    while (count != 0)
        pthread_key_delete(keys[--count]);
    return true;
}

void rr_threads_start(bool fast)
{
    threads.fast = fast;
    threads.has_key = rr_threads_make_key(&threads.key, detach);
}

/* The caller holds the reap lock. */
static void reap_next(void)
{
    rr_owner_t *owner = threads.last_probed != NULL ? rr_owner_next(threads.last_probed) : NULL;
    threads.last_probed = owner = owner != NULL ? owner : rr_owner_next(&rr_shared_owner);
    rr_malloc_lock(&threads.lock);
    const rr_os_thread_id_t thread = owner->thread;
    const bool occupied = RR_LOAD(owner->occupied);
    threads.reap_candidate = occupied ? owner : NULL;
    rr_malloc_unlock(&threads.lock);
    if (!occupied || !rr_os_thread_has_ended(thread))
        return;
    rr_malloc_lock(&threads.lock);
    const bool abandoned = threads.reap_candidate == owner;
    rr_malloc_unlock(&threads.lock);
    if (abandoned)
        vacate(owner);
}

static void reap(size_t max)
{
    /* Acquire: the list then has at least `count` owners. */
    const size_t count = atomic_load_explicit(&threads.count, memory_order_acquire);
    for (size_t left = rr_min(max, count); left != 0; left--)
        reap_next();
}

void rr_threads_reap(void)
{
    rr_malloc_lock(&threads.reap_lock);
    reap(SIZE_MAX);
    rr_malloc_unlock(&threads.reap_lock);
}

/* The caller holds the list's lock. */
static void add_owner(rr_owner_t *owner)
{
    const uint32_t count = RR_LOAD(threads.count) + 1;
    if (count > MAX_OWNERS)
        return;
    owner->tag = count << RR_TAG_OWNER_SHIFT;
    RR_STORE(owner->next, rr_owner_next(&rr_shared_owner));
    /* Release: the list is walked without its lock. */
    atomic_store_explicit(&rr_shared_owner.next, owner, memory_order_release);
    atomic_store_explicit(&threads.count, count, memory_order_release);
    add_vacant(owner);
}

/* Takes a vacant owner, after adding `new_owner` unless that is NULL. */
static rr_owner_t *occupy(rr_os_thread_id_t thread, rr_owner_t *new_owner)
{
    rr_malloc_lock(&threads.lock);
    if (new_owner != NULL)
        add_owner(new_owner);
    rr_owner_t *owner = threads.vacant;
    if (owner != NULL) {
        threads.vacant = owner->next_vacant;
        owner->thread = thread;
        RR_STORE(owner->occupied, true);
    }
    rr_malloc_unlock(&threads.lock);
    return owner;
}

rr_owner_t *rr_threads_attach(void)
{
    const rr_os_thread_id_t thread = rr_os_thread_id();
    rr_owner_t *owner = occupy(thread, NULL);
    if (owner == NULL && RR_LOAD(threads.count) >= THREADS_PROBED &&
        rr_malloc_trylock(&threads.reap_lock)) {
        reap(THREADS_PROBED);
        rr_malloc_unlock(&threads.reap_lock);
        owner = occupy(thread, NULL);
    }
    if (owner == NULL && RR_LOAD(threads.count) < MAX_OWNERS)
        owner = occupy(thread, rr_meta_alloc(sizeof *owner));
    if (owner == NULL)
        return &rr_shared_owner;

    rr_tls.owner = owner;
    if (threads.fast)
        rr_tls.fast = owner;
    /* Last, with the thread ready and no lock held: glibc allocates for keys past its first 32,
     * though a key that is made at start-up is hardly ever one of those. */
    if (threads.has_key)
        pthread_setspecific(threads.key, owner);
    return owner;
}

void rr_threads_after_fork(void)
{
    for (rr_owner_t *owner = &rr_shared_owner; (owner = rr_owner_next(owner)) != NULL;) {
        if (owner == rr_tls.owner) {
            owner->thread = rr_os_thread_id();
        } else if (RR_LOAD(owner->occupied)) {
            rr_cache_discard(owner);
            add_vacant(owner);
        }
    }
}

void rr_threads_locks(rr_lock_fn *action)
{
    /* If `action` unlocks, a new owner that was never locked may then be added at the head of the
     * list, so read the head first. If it locks, read the head again under the lock. */
    const unsigned held = rr_tls.locks_held;
    rr_owner_t *first = rr_owner_next(&rr_shared_owner);
    action(&threads.lock);
    if (rr_tls.locks_held > held)
        first = rr_owner_next(&rr_shared_owner);
    action(&rr_shared_owner.lock);
    for (rr_owner_t *owner = first; owner != NULL; owner = rr_owner_next(owner))
        action(&owner->lock);
}
