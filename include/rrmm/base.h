/* What every public header of rrmm shares: the version, and macros for declarations. */
#ifndef RRMM_BASE_H
#define RRMM_BASE_H

#include <stddef.h>
#include <stdint.h>

#define RRMM_VERSION_MAJOR 1
#define RRMM_VERSION_MINOR 2

#ifdef __GNUC__
#define RRMM_API              __attribute__((__visibility__("default")))
#define RRMM_ATTRIBUTES(list) __attribute__(list)
#else
#define RRMM_API
#define RRMM_ATTRIBUTES(list)
#endif

#ifdef __cplusplus
#define RRMM_BEGIN_DECLS extern "C" {
#define RRMM_END_DECLS   }
#else
#define RRMM_BEGIN_DECLS
#define RRMM_END_DECLS
#endif

#endif
