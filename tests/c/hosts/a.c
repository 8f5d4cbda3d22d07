/* A host of edition A. It has no zmodem.h, and its sendline is a macro. */
#include "line.c"

#define sendline(c) putchar(c)
#define xsendline(c) putchar(c)
unsigned Baudrate = 2400;

#include "zm.c"

zperr(text)
char *text;
{
    return fprintf(stderr, "%s\n", text);
}

bttyout(c)
{
    return fputc(c, stderr);
}

#define SEND_HEX(type) zshhdr(type, Txhdr)
#define SEND_BINARY(type) zsbhdr(type, Txhdr)
#define GET_HEADER() zgethdr(Rxhdr, 1)
#include "program.c"
