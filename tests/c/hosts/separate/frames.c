#include "zmodem.h"

#define ZM_SEPARATE
#define ZM_READ(tenths) GETCHAR(((tenths) + 9) / 10)
#define ZM_WRITE(c) PUTCHAR(c)
#define ZM_FLUSH() tty_flush()
#include "zm.c"
