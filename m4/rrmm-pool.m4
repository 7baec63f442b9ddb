# RRMM_POOL
# The switches and optional libraries of pools.
AC_DEFUN([RRMM_POOL], [
with_numa=no
enable_valgrind=no
AC_SUBST([NUMA_LIBS])
])
