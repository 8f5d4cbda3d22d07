#include "../system.h"
#include "zmodem.h"

int Zctlesc, Zmodem;

int tty_get(int seconds)
{
    return read_byte(10 * seconds);
}

void tty_put(int c)
{
    putchar(c);
}

void tty_flush(void)
{
    fflush(stdout);
}

#define SEND_HEX(type) zshhdr(4, type, Txhdr)
#define SEND_BINARY(type) zsbhdr(4, type, Txhdr)
#define GET_HEADER() zgethdr(Rxhdr, 0)
#define OWN_CALLS                                                                                  \
    case 'n': fprintf(stderr, "\n=%s\n", frametypes[GET_HEADER() + FTOFFSET]); break;
#include "../program.c"
