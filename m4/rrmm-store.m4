# RRMM_STORE
# The optional libraries of the store's benchmark.
AC_DEFUN([RRMM_STORE], [
AC_MSG_CHECKING([for libpmemobj and LMDB, to benchmark the store against])
RRMM_POOL_LINK([], [-lpmemobj -llmdb], [#include <libpmemobj.h>
#include <lmdb.h>], [return pmemobj_errormsg() == mdb_strerror(0);])
AC_MSG_RESULT([$rrmm_links])
AM_CONDITIONAL([HAVE_STORE_PEERS], [test "$rrmm_links" = yes])
])
