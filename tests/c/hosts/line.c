/* What every old host has before it includes zm.c, in the style of its day. */
#include "system.h"

#define OK 0
#define ERROR (-1)
#define TIMEOUT (-2)
#define RCDO (-3)

int Zmodem;
#ifndef EARLY_1987
int Zctlesc, Zrwindow = 1400;
#endif

readline(tenths)
{
    return read_byte(tenths);
}

flushmo()
{
    return fflush(stdout);
}

vfile(format, what, name, value)
char *format, *what, *name;
long value;
{
    return getenv("TRACE") && fprintf(stderr, format, what, name, value);
}
