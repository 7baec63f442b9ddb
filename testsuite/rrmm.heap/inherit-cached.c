/* inherit.c, with a heap that is large enough for malloc to have thread caches.
 * test-env: RRMM_OPTIONS=realtime=2M,pi=1
 * test-needs: . "$top_srcdir"/testsuite/rrmm.malloc/lib/script.sh && may_lock_kib 2400 */
#include "inherit.c" /* NOLINT(bugprone-suspicious-include) */
