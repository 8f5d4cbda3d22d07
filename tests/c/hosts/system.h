/* What every host takes from the system. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int last_timeout;

/* Unbuffered, so that the tests can see what zm.c left unread. -2 is a timeout, and -3 the end. */
static int read_byte(int tenths)
{
    struct pollfd input;
    unsigned char byte;

    last_timeout = tenths;
    input.fd = 0;
    input.events = POLLIN;
    if (poll(&input, 1, tenths * 100) == 0)
        return -2;
    return read(0, &byte, 1) == 1 ? byte : -3;
}
