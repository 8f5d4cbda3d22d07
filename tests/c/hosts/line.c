/* What every old host has before it includes zm.c, in the style of its day. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define OK 0
#define ERROR (-1)
#define TIMEOUT (-2)
#define RCDO (-3)

int Zctlesc, Zmodem, Zrwindow = 1400;

/* Unbuffered, so that the tests can see what zm.c left unread. */
readline(tenths)
{
    struct pollfd input;
    unsigned char byte;

    input.fd = 0;
    input.events = POLLIN;
    if (poll(&input, 1, tenths * 100) == 0)
        return TIMEOUT;
    return read(0, &byte, 1) == 1 ? byte : RCDO;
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
