/* What a host of edition L shares with its zm.c. */
#include <stddef.h>

#include "zm-constants.h"

enum protocol_kind { ZM_XMODEM, ZM_YMODEM, ZM_ZMODEM };

extern enum protocol_kind protocol;
extern char *readline_ptr;
extern int readline_left, Verbose, Zctlesc, Zrwindow, zmodem_requested;
extern unsigned Baudrate;
int readline_internal(unsigned tenths);
void zperr(const char *format, ...);

extern int Rxframeind, Txfcs32, Crc32t, Znulls, turbo_escape;
extern unsigned Rxtimeout;
extern long Txpos;
extern char Rxhdr[4], Txhdr[4], Attn[ZATTNLEN + 1];
void zsbhdr(int, char *), zshhdr(int, char *), stohdr(size_t), zsendline(int), zsendline_init(void);
void zsdata(const char *, size_t, int), zsda32(const char *, size_t, int);
int zgethdr(char *, int, size_t *), zrdata(char *, int, size_t *);
long rclhdr(char *);
