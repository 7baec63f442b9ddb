AC_PREREQ([2.69])
AC_INIT([rrmm], [1.2])
AC_CONFIG_SRCDIR([include/rrmm.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIR([m4])
AC_CONFIG_HEADERS([config.h])
AC_CANONICAL_HOST
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AS_CASE([$host_os], [linux*], [], [AC_MSG_ERROR([rrmm runs on Linux only, not on $host_os])])

RRMM_CHOICE([arena], [mmap sbrk], [where malloc gets its memory])
RRMM_CHOICE([lock], [mutex spin pi], [the kind of every lock])
RRMM_CHOICE([ecc], [crc secded dec tmr], [the code that RRMM_ECC_DEFAULT means])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
AC_SYS_LARGEFILE
AM_PROG_AR
AC_PROG_AWK
AC_PROG_LN_S
LT_INIT
AM_CONDITIONAL([BUILD_SHARED], [test "$enable_shared" = yes])
AM_CONDITIONAL([ARM_EABI], [case $host in arm*eabi*) true ;; *) false ;; esac])

dnl Only tests and benchmarks use these two, so neither has to exist.
AC_ARG_VAR([CXX], [C++ compiler, for the tests only])
AC_CHECK_TOOLS([CXX], [g++ clang++ c++], [false])
AC_ARG_VAR([PKG_CONFIG], [pkg-config, to find the peers of tests and benchmarks])
AC_CHECK_TOOL([PKG_CONFIG], [pkg-config], [false])

AC_DEFUN([RRMM_ATOMIC_PROGRAM],
  [AC_LANG_PROGRAM([[#include <stdatomic.h>
                     #include <stdint.h>
                     static _Atomic uint$1_t word;]],
                   [[return (int)atomic_fetch_add(&word, 1);]])])
AC_CACHE_CHECK([for C11 atomics], [rrmm_cv_atomics],
  [AC_LINK_IFELSE([RRMM_ATOMIC_PROGRAM([64])], [rrmm_cv_atomics='64 bits'],
    [AC_LINK_IFELSE([RRMM_ATOMIC_PROGRAM([32])], [rrmm_cv_atomics='32 bits'],
      [rrmm_cv_atomics=no])])])
dnl The libraries bring their own 64-bit operations; only tests need the compiler's.
AS_CASE([$rrmm_cv_atomics],
  [no], [AC_MSG_ERROR([rrmm needs a C11 compiler and a processor with 32-bit compare-and-swap])],
  [32*], [TEST_ATOMIC_LIBS=-latomic])
AC_SUBST([TEST_ATOMIC_LIBS])

AC_SEARCH_LIBS([dlsym], [dl])
AC_CHECK_TYPES([struct mallinfo, struct mallinfo2], [], [], [[#include <malloc.h>]])

RRMM_POOL
RRMM_STORE

AC_CONFIG_FILES([Makefile rrmm.pc rrmm-malloc.pc])
AC_OUTPUT

AC_MSG_NOTICE([

  rrmm $VERSION for $host

  prefix     $prefix
  compiler   $CC $CFLAGS
  libraries  shared: $enable_shared, static: $enable_static
  arena      $with_arena
  lock       $with_lock
  ecc        $with_ecc
  numa       $with_numa
  valgrind   $enable_valgrind
])
