/* What configure would choose. */
#define RR_ECC_CRC    1
#define RR_ECC_SECDED 0
#define RR_ECC_DEC    0
#define RR_ECC_TMR    0
#define RR_LOCK_PI    0
