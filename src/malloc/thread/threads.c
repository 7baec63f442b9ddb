/* Pairs threads with owners.
 *
 * A key's destructor makes an exiting thread's owner vacant. It never runs for a thread that first
 * allocates in its last round of destructors, so new threads also ask the kernel about a few old
 * ones before they make another owner. */
#include "malloc/thread/threads.h"

#include "malloc/base/bookkeeping.h"
#include "malloc/base/gate.h"
#include "malloc/thread/bins.h"

#include <pthread.h>

enum {
    MAX_OWNERS = (1 << (32 - RR_TAG_OWNER_SHIFT)) - 1, /* further threads share rr_nobody */
    THREADS_ASKED_ABOUT = 4,
    BUILT_IN_KEYS = 32 /* glibc allocates for the values of any further ones */
};

rr_owner_t rr_nobody;
RR_THREAD_LOCAL rr_self_t rr_self = {.fast = &rr_nobody};

static struct {
    rr_lock_t lock;
    rr_owner_t *vacant; /* the last to leave first, while its memory is warm */
    rr_owner_t *asked;  /* the last that the kernel was asked about */
    uint32_t count;
    pthread_key_t key;
    bool has_key, fast;
} threads;

static void add_vacant(rr_owner_t *owner)
{
    RR_POKE(owner->occupied, false);
    owner->next_vacant = threads.vacant;
    threads.vacant = owner;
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
    rr_cache_empty(owner);
    rr_hold(&threads.lock);
    add_vacant(owner);
    rr_drop(&threads.lock);
    rr_gate_leave(pass);
}

/* Takes the last of the built-in keys. A second libc, loaded by dlmopen, numbers its own keys from
 * 0 again, but shares each thread's values with the first. */
static bool make_key(void)
{
    pthread_key_t keys[BUILT_IN_KEYS];
    size_t count = 0;
    while (count < BUILT_IN_KEYS && (count == 0 || keys[count - 1] < BUILT_IN_KEYS - 1) &&
           pthread_key_create(&keys[count], detach) == 0)
        count++;
    if (count == 0)
        return false;
    threads.key = keys[--count];
    while (count != 0)
        pthread_key_delete(keys[--count]);
    return true;
}

void rr_threads_start(bool fast)
{
    threads.fast = fast;
    threads.has_key = make_key();
}

static void reap(size_t most)
{
    for (size_t left = rr_min(most, threads.count); left != 0; left--) {
        rr_owner_t *owner = threads.asked != NULL ? rr_owner_next(threads.asked) : NULL;
        if (owner == NULL)
            owner = rr_owner_next(&rr_nobody);
        threads.asked = owner;
        if (RR_PEEK(owner->occupied) && rr_os_thread_has_ended(owner->thread)) {
            rr_cache_empty(owner);
            add_vacant(owner);
        }
    }
}

void rr_threads_reap(void)
{
    rr_hold(&threads.lock);
    reap(SIZE_MAX);
    rr_drop(&threads.lock);
}

static void add_owner(void)
{
    rr_owner_t *owner = threads.count < MAX_OWNERS ? rr_meta_take(sizeof *owner) : NULL;
    if (owner == NULL)
        return;
    owner->tag = ++threads.count << RR_TAG_OWNER_SHIFT;
    RR_POKE(owner->next, rr_owner_next(&rr_nobody));
    /* Release: the list is walked without its lock. */
    atomic_store_explicit(&rr_nobody.next, owner, memory_order_release);
    add_vacant(owner);
}

rr_owner_t *rr_threads_attach(void)
{
    rr_hold(&threads.lock);
    if (threads.vacant == NULL)
        reap(THREADS_ASKED_ABOUT);
    if (threads.vacant == NULL)
        add_owner();
    rr_owner_t *owner = threads.vacant;
    if (owner != NULL) {
        threads.vacant = owner->next_vacant;
        owner->thread = rr_os_thread_id();
        RR_POKE(owner->occupied, true);
    }
    rr_drop(&threads.lock);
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
    action(&threads.lock);
    /* While locks are being released, no owner that was never held can join the list: making one
     * needs the lock of the bookkeeping, which goes last. */
    for (rr_owner_t *owner = &rr_nobody; owner != NULL; owner = rr_owner_next(owner))
        action(&owner->lock);
}
