# RRMM_CHOICE(NAME, VALUES, HELP)
# Adds --with-NAME=VALUE, where the first of VALUES is the default. Defines RR_NAME_VALUE as 1 for
# the chosen value and 0 for the others, and RR_NAME_CHOICE as the value in quotes.
AC_DEFUN([RRMM_CHOICE], [
AC_ARG_WITH([$1],
  [AS_HELP_STRING([--with-$1=]m4_translit([$2], [ ], [|]),
                  [$3 (default: ]m4_car(m4_unquote(m4_split([$2])))[)])],
  [], [with_$1=m4_car(m4_unquote(m4_split([$2])))])
AS_CASE([$with_$1], m4_translit([$2], [ ], [|]), [],
  [AC_MSG_ERROR([bad value '$with_$1' for --with-$1; choose one of: $2])])
m4_foreach_w([rrmm_value], [$2], [
AS_IF([test "$with_$1" = rrmm_value], [rrmm_chosen=1], [rrmm_chosen=0])
AC_DEFINE_UNQUOTED(m4_toupper([RR_$1_]rrmm_value), [$rrmm_chosen],
                   [1 under --with-$1=]rrmm_value[, else 0.])])
AC_DEFINE_UNQUOTED(m4_toupper([RR_$1_CHOICE]), ["$with_$1"], [The value of --with-$1.])
AC_SUBST([with_$1])
])
