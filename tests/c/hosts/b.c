/* A host of edition B. It includes the constants itself, so Rxtimeout is its own. */
#include "line.c"
#include "zm-constants.h"

#define GCOUNT (-4)
#define ZMODEM 2
int Rxtimeout = 100, Protocol;
unsigned Effbaud = 2400;

#include "zm.c"
#include "zmr.c"

sendline(c)
{
    return putchar(c);
}

xsendline(c)
{
    return putchar(c);
}

zperr(text)
char *text;
{
    return fprintf(stderr, "%s\n", text);
}

#define SEND_HEX(type) zshhdr(4, type, Txhdr)
#define SEND_BINARY(type) zsbhdr(4, type, Txhdr)
#ifndef GET_HEADER
#define GET_HEADER() zgethdr(Rxhdr, 0)
#endif
#include "program.c"
