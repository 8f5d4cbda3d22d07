/* A host of edition L. It reads ahead, and zm.c takes the bytes from its buffer. */
#include <stdarg.h>

#include "../system.h"
#include "zglobal.h"

enum protocol_kind protocol;
char *readline_ptr;
int readline_left, Verbose, Zctlesc, Zrwindow = 1400, zmodem_requested;
unsigned Baudrate = 2400;
/* These are the host's own in this edition. */
size_t Rxpos, count;

int readline_internal(unsigned tenths)
{
    static char ahead[1];
    int first = read_byte((int)tenths), second = first < 0 ? first : read_byte(0);

    last_timeout = (int)tenths;
    ahead[0] = (char)second;
    readline_ptr = ahead;
    readline_left = second >= 0;
    return first;
}

void zperr(const char *format, ...)
{
    va_list values;

    va_start(values, format);
    vfprintf(stderr, format, values);
    va_end(values);
}

#define read_byte(tenths) (--readline_left >= 0 ? *readline_ptr++ & 0xff : readline_internal(tenths))
#define Zmodem (zmodem_requested && protocol == ZM_ZMODEM)
#define Rxcount ((int)count)
#define SET_ESCAPING(on) (Zctlesc = (on), zsendline_init())
#define SEND_HEX(type) zshhdr(type, Txhdr)
#define SEND_BINARY(type) zsbhdr(type, Txhdr)
#define GET_HEADER() zgethdr(Rxhdr, 1, &Rxpos)
#define SEND_DATA(size, end) (Crc32t ? zsda32 : zsdata)(block, size, end)
#define GET_DATA(buffer, room) zrdata(buffer, room, &count)
#define OWN_CALLS                                                                                  \
    case 'T': turbo_escape = 1; break;                                                             \
    case 'v': Verbose = 1; break;                                                                  \
    case '0': fprintf(stderr, "\n=%d\n", zgethdr(Rxhdr, 0, NULL)); break;                          \
    case 'A': say(ZACK, 0L), say(ZACK | 0x80, 0L); break;                                          \
    case 'D': Crc32t = 1, zsdata("hi", 2, ZCRCW); break;
#include "../program.c"
