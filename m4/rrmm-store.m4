# RRMM_STORE
# The optional libraries of the store's benchmark.
AC_DEFUN([RRMM_STORE], [])
