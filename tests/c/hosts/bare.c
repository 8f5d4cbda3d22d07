/* Edition C beside a zm.c that is compiled as it stands, and sees no header of the host's. */
#include "line.c"
#include "zm-constants.h"

extern int Rxframeind, Rxcount, Rxtimeout, Txfcs32, Usevhdrs, Znulls;
extern long Rxpos, Txpos;
extern char Rxhdr[], Txhdr[], Attn[];

sendline(c)
{
    return putchar(c);
}

xsendline(c)
{
    return putchar(c);
}

#define SEND_HEX(type) zshhdr(4, type, Txhdr)
#define SEND_BINARY(type) zsbhdr(4, type, Txhdr)
#define GET_HEADER() zgethdr(Rxhdr)
#include "program.c"
