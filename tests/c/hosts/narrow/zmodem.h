/* A descendant of edition A in the shape of the Arduino ports: C++, narrow globals, no Zrwindow. */
#include <stdint.h>

#include "zm-constants.h"

#define Rxtimeout 10
#define Znulls 0

struct Port {
    int read(int tenths);
    void write(uint8_t byte);
    void flush();
};
extern Port Serial;

extern uint8_t Rxframeind, Rxtype, Zctlesc;
extern int8_t Txfcs32, Crc32t, Crc32;
extern bool Zmodem;
extern int Rxcount;
extern long Rxpos, Txpos;
extern char Rxhdr[4], Txhdr[4], Attn[];

void zsbhdr(int, char *), zshhdr(int, char *), zsdata(char *, int, int);
void stohdr(long), zsendline(int), zputhex(int);
int zgethdr(char *, int), zrdata(char *, int), zdlread(), zgethex(), zrhhdr(char *);
