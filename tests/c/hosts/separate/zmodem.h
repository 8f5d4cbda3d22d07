/* A descendant of edition B in the shape of ifmail: ANSI prototypes, and a line with other names. */
#include "zm-constants.h"

#define ERROR (-1)
#define TIMEOUT (-2)
#define FTOFFSET 16
#define GETCHAR(seconds) tty_get(seconds)
#define PUTCHAR(c) tty_put(c)

int tty_get(int seconds);
void tty_put(int c), tty_flush(void);

extern int Rxframeind, Rxcount, Rxtimeout, Txfcs32, Usevhdrs, Znulls, Zctlesc, Zmodem;
extern long Rxpos, Txpos;
extern char Rxhdr[], Txhdr[], Attn[ZATTNLEN + 1], *frametypes[];

void zsbhdr(int, int, char *), zshhdr(int, int, char *), zsdata(char *, int, int);
void stohdr(long), zsendline(int), zputhex(int);
int zgethdr(char *, int), zrdata(char *, int), zdlread(void), zgethex(void), zrhhdr(char *);
long rclhdr(char *);
