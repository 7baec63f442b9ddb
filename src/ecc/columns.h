/* The constants that define the secded and dec codes, for the portable and vector paths alike.
 * Each list gives the check byte of one data bit after another, lowest bit first. */
#ifndef RR_ECC_COLUMNS_H
#define RR_ECC_COLUMNS_H

#include "ecc/linear.h"

/* Hsiao (72,64).  These are the columns of a word's first byte; those of byte i are the same
 * rotated left by i.  That makes all 56 columns of weight three, and eight of weight five. */
#define RR_SECDED_LOW  0x07, 0x0b, 0x0d, 0x13
#define RR_SECDED_HIGH 0x15, 0x19, 0x25, 0x1f

/* Inverted in each check byte, so that a word of zeros or ones, check and all, is refused. */
#define RR_SECDED_INVERT 0x55

/* (16,8,5).  Check bit i, most significant first, is the parity of the data byte under mask i of
 * 2B 95 CA 65 B2 59 AC 56; these are the columns of that matrix. */
#define RR_DEC_LOW  0xd4, 0xa9, 0x53, 0xa6
#define RR_DEC_HIGH 0x4d, 0x9a, 0x35, 0x6a

/* Expands the lists before the table's macro counts its arguments. */
#define RR_TABLE_OF(table, ...) table(__VA_ARGS__)

#endif
