# RRMM_POOL
# The switches and optional libraries of pools.
AC_DEFUN([RRMM_POOL], [
RRMM_POOL_FEATURE([with], [numa], [check], [libnuma-dev],
  [AS_HELP_STRING([--without-numa], [do not bind pools to NUMA nodes (default: where libnuma is found)])],
  [#include <numaif.h>], [return (int)mbind(0, 0, MPOL_BIND, 0, 0, MPOL_MF_MOVE);], [-lnuma])
AS_IF([test "$with_numa" = yes], [NUMA_LIBS=-lnuma], [NUMA_LIBS=])
AC_SUBST([NUMA_LIBS])

RRMM_POOL_FEATURE([enable], [valgrind], [no], [valgrind],
  [AS_HELP_STRING([--enable-valgrind], [let Valgrind see what pools allocate])],
  [#include <valgrind/memcheck.h>], [return (int)RUNNING_ON_VALGRIND;])

AC_CHECK_HEADERS([sys/single_threaded.h])

RRMM_POOL_PEER([APR], [apr-1], [apr_general.h], [apr_initialize()])
RRMM_POOL_PEER([TALLOC], [talloc], [talloc.h], [talloc_version_major()])
])

# RRMM_POOL_FEATURE(with|enable, NAME, DEFAULT, PACKAGE, HELP, INCLUDES, BODY, [LIBS])
# A switch that needs a library. Leaves its variable yes or no, and defines RR_NAME as 1 or 0.
AC_DEFUN([RRMM_POOL_FEATURE], [
m4_if([$1], [with], [AC_ARG_WITH([$2], [$5], [], [$1_$2=$3])],
  [AC_ARG_ENABLE([$2], [$5], [], [$1_$2=$3])])
AS_CASE([$$1_$2],
  [no], [],
  [yes|check], [
    AC_MSG_CHECKING([for $2])
    RRMM_POOL_LINK([], [$8], [$6], [$7])
    AC_MSG_RESULT([$rrmm_links])
    AS_IF([test "$$1_$2,$rrmm_links" = yes,no],
      [AC_MSG_ERROR([--$1-$2 needs the development files of $2 (on Debian: $4)])])
    $1_$2=$rrmm_links],
  [AC_MSG_ERROR([--$1-$2 must be one of: yes no check])])
AS_IF([test "$$1_$2" = yes], [rrmm_value=1], [rrmm_value=0])
AC_DEFINE_UNQUOTED(m4_toupper([RR_$2]), [$rrmm_value], [1 under --$1-$2, else 0.])
])

# RRMM_POOL_PEER(PREFIX, MODULE, HEADER, CALL)
# A library that only the benchmark uses. It must link, as pkg-config may answer for another libc.
AC_DEFUN([RRMM_POOL_PEER], [
AC_MSG_CHECKING([for $2, to benchmark pools against])
$1_CFLAGS=`$PKG_CONFIG --cflags $2 2>/dev/null`
$1_LIBS=`$PKG_CONFIG --libs $2 2>/dev/null`
RRMM_POOL_LINK([$$1_CFLAGS], [$$1_LIBS], [#include <$3>], [return $4;])
AC_MSG_RESULT([$rrmm_links])
AM_CONDITIONAL([HAVE_$1], [test "$rrmm_links" = yes])
AC_SUBST([$1_CFLAGS])
AC_SUBST([$1_LIBS])
])

# RRMM_POOL_LINK(CPPFLAGS, LIBS, INCLUDES, BODY)
# Sets rrmm_links to yes or no.
AC_DEFUN([RRMM_POOL_LINK], [
rrmm_saved_CPPFLAGS=$CPPFLAGS rrmm_saved_LIBS=$LIBS
CPPFLAGS="$CPPFLAGS $1" LIBS="$2 $LIBS"
AC_LINK_IFELSE([AC_LANG_PROGRAM([[$3]], [[$4]])], [rrmm_links=yes], [rrmm_links=no])
CPPFLAGS=$rrmm_saved_CPPFLAGS LIBS=$rrmm_saved_LIBS
])
