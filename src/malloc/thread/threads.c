/* Pairs threads with owners.
 *
 * A key's destructor makes an exiting thread's owner vacant. It never runs for a thread that first
 * allocates in its last round of destructors, so once there are a few owners, a new thread asks
 * the kernel about that many before it makes another. */
#include "malloc/thread/threads.h"

#include "malloc/base/bookkeeping.h"
#include "malloc/base/gate.h"
#include "malloc/thread/bins.h"
#include "malloc/thread/purge.h"

#include <pthread.h>

enum {
    MAX_OWNERS = (1 << (32 - RR_TAG_OWNER_SHIFT)) - 1, /* further threads share rr_nobody */
    THREADS_ASKED_ABOUT = 4
};

rr_owner_t rr_nobody;
RR_THREAD_LOCAL rr_self_t rr_self = {.fast = &rr_nobody};

static struct {
    rr_lock_t reaping;   /* no allocation waits for it, so it may be held across system calls */
    rr_owner_t *asked;   /* the last that the kernel was asked about */
    rr_lock_t lock;      /* for the rest */
    rr_owner_t *vacant;  /* the last to leave first, while its memory is warm */
    rr_owner_t *suspect; /* `asked`, for as long as its thread is the one that was asked about */
    _Atomic uint32_t count;
    pthread_key_t key;
    bool has_key, fast;
} threads;

static void add_vacant(rr_owner_t *owner)
{
    if (threads.suspect == owner)
        threads.suspect = NULL;
    RR_POKE(owner->occupied, false);
    owner->next_vacant = threads.vacant;
    threads.vacant = owner;
}

static void vacate(rr_owner_t *owner)
{
    rr_cache_empty(owner);
    rr_hold(&threads.lock);
    add_vacant(owner);
    rr_drop(&threads.lock);
}

static void detach(void *value)
{
    rr_owner_t *owner = value;
    /* glibc passes a value that was set after the destructors on to the stack's next thread. */
    if (owner != rr_self.owner)
        return;
    rr_self.fast = rr_self.owner = &rr_nobody;
    /* A fork handler may be waiting for this thread to end. Its owner is then left to be reaped. */
    const rr_pass_t pass = rr_gate_enter();
    if (pass == RR_PASS_REFUSED)
        return;
    vacate(owner);
    rr_purge_if_due();
    rr_gate_leave(pass);
}

/* Takes the last of the built-in keys. A second libc, loaded by dlmopen, numbers its own keys from
 * 0 again, but shares each thread's values with the first. */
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

/* With the lock of reaping. */
static void reap_next(void)
{
    rr_owner_t *owner = threads.asked != NULL ? rr_owner_next(threads.asked) : NULL;
    threads.asked = owner = owner != NULL ? owner : rr_owner_next(&rr_nobody);
    rr_hold(&threads.lock);
    const rr_os_thread_id_t thread = owner->thread;
    const bool occupied = RR_PEEK(owner->occupied);
    threads.suspect = occupied ? owner : NULL;
    rr_drop(&threads.lock);
    if (!occupied || !rr_os_thread_has_ended(thread))
        return;
    rr_hold(&threads.lock);
    const bool abandoned = threads.suspect == owner;
    rr_drop(&threads.lock);
    if (abandoned)
        vacate(owner);
}

static void reap(size_t most)
{
    /* Acquire: so that the list has that many. */
    const size_t count = atomic_load_explicit(&threads.count, memory_order_acquire);
    for (size_t left = rr_min(most, count); left != 0; left--)
        reap_next();
}

void rr_threads_reap(void)
{
    rr_hold(&threads.reaping);
    reap(SIZE_MAX);
    rr_drop(&threads.reaping);
}

/* With the lock. */
static void add_owner(rr_owner_t *owner)
{
    const uint32_t count = RR_PEEK(threads.count) + 1;
    if (count > MAX_OWNERS)
        return;
    owner->tag = count << RR_TAG_OWNER_SHIFT;
    RR_POKE(owner->next, rr_owner_next(&rr_nobody));
    /* Release: the list is walked without its lock. */
    atomic_store_explicit(&rr_nobody.next, owner, memory_order_release);
    atomic_store_explicit(&threads.count, count, memory_order_release);
    add_vacant(owner);
}

/* Takes a vacant owner, after adding `fresh` unless that is NULL. */
static rr_owner_t *occupy(rr_os_thread_id_t thread, rr_owner_t *fresh)
{
    rr_hold(&threads.lock);
    if (fresh != NULL)
        add_owner(fresh);
    rr_owner_t *owner = threads.vacant;
    if (owner != NULL) {
        threads.vacant = owner->next_vacant;
        owner->thread = thread;
        RR_POKE(owner->occupied, true);
    }
    rr_drop(&threads.lock);
    return owner;
}

rr_owner_t *rr_threads_attach(void)
{
    const rr_os_thread_id_t thread = rr_os_thread_id();
    rr_owner_t *owner = occupy(thread, NULL);
    if (owner == NULL && RR_PEEK(threads.count) >= THREADS_ASKED_ABOUT &&
        rr_try_to_hold(&threads.reaping)) {
        reap(THREADS_ASKED_ABOUT);
        rr_drop(&threads.reaping);
        owner = occupy(thread, NULL);
    }
    if (owner == NULL && RR_PEEK(threads.count) < MAX_OWNERS)
        owner = occupy(thread, rr_meta_take(sizeof *owner));
    if (owner == NULL)
        return &rr_nobody;

    rr_self.owner = owner;
    if (threads.fast)
        rr_self.fast = owner;
    /* Last, with the thread ready and no lock held: glibc allocates for keys past its first 32,
     * though a key that is made at start-up is hardly ever one of those. */
    if (threads.has_key)
        pthread_setspecific(threads.key, owner);
    return owner;
}

void rr_threads_after_fork(void)
{
    for (rr_owner_t *owner = &rr_nobody; (owner = rr_owner_next(owner)) != NULL;) {
        if (owner == rr_self.owner) {
            owner->thread = rr_os_thread_id();
        } else if (RR_PEEK(owner->occupied)) {
            rr_cache_forget(owner);
            add_vacant(owner);
        }
    }
}

void rr_threads_locks(rr_lock_fn *action)
{
    /* If this releases the list's lock, an owner that was never held may join, but only at the
     * head: so the head is read first. If it takes the lock, the head is read again under it. */
    const unsigned held = rr_self.locks_held;
    rr_owner_t *first = rr_owner_next(&rr_nobody);
    action(&threads.lock);
    if (rr_self.locks_held > held)
        first = rr_owner_next(&rr_nobody);
    action(&rr_nobody.lock);
    for (rr_owner_t *owner = first; owner != NULL; owner = rr_owner_next(owner))
        action(&owner->lock);
}
