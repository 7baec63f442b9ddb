/* The constants that define the secded, dec and tmr codes, for the portable and vector paths alike.
 * Each list holds the check byte of one data bit after another, lowest bit first. */
#ifndef RR_ECC_COLUMNS_H
#define RR_ECC_COLUMNS_H

#include "ecc/linear.h"

/* (72,64), with columns of odd weight: that of bit j of byte i is x^(8 + 8j + i), modulo
 * x^8 + x^6 + x^3 + 1. These are the first byte's. Hsiao's columns would save gates, but give a
 * word of ones, and half of all words of one repeated byte, the check byte of a word of zeros. */
#define RR_SECDED_LOW  0x49, 0xbc, 0xa7, 0x5b
#define RR_SECDED_HIGH 0xd3, 0x57, 0x64, 0xf1

/* The remainders of x^8 to x^15, for the bits that a shift by i carries out of the byte. */
#define RR_SECDED_CARRY_LOW  0x49, 0x92, 0x6d, 0xda
#define RR_SECDED_CARRY_HIGH 0xfd, 0xb3, 0x2f, 0x5e

/* The XOR of all the columns. */
#define RR_SECDED_ONES 0xd2

/* (16,8,5): the column of bit j is x^(8 + j), modulo x^8 + x^5 + x^4 + x^3 + 1. No two bytes have
 * the same check byte. */
#define RR_DEC_LOW  0x39, 0x72, 0xe4, 0xf1
#define RR_DEC_HIGH 0xdb, 0x8f, 0x27, 0x4e

/* Inverted in each check byte, so that a unit of zeros or ones, check and all, is uncorrectable. */
#define RR_SECDED_INVERT 0x55
#define RR_DEC_INVERT    0x16
#define RR_TMR_INVERT    0x33

/* Expands the lists before the table's macro counts its arguments. */
#define RR_TABLE_OF(table, ...) table(__VA_ARGS__)

#endif
