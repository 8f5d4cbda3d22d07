/* A host of edition C. Its zmodem.h is left for zm.c to include. */
#include "line.c"

#define GCOUNT (-4)
#define sendline(c) { putchar(c); }
#define xsendline sendline
#define zperr1(text) fprintf(stderr, "%s\n", text)
unsigned Baudrate = 2400;
char Zsendmask[33];

#include "zm.c"
#include "zmr.c"

#define SEND_HEX(type) zshhdr(4, type, Txhdr)
#define SEND_BINARY(type) zsbhdr(4, type, Txhdr)
#define GET_HEADER() zgethdr(Rxhdr)
#define OWN_CALLS case 'm': Zsendmask[1] = 1; break;
#include "program.c"
