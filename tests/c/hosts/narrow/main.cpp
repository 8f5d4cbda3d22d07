#include "../system.h"
#include "zmodem.h"

Port Serial;
uint8_t Zctlesc;
bool Zmodem;

#ifdef ZM_HOST_GLOBALS
uint8_t Rxframeind, Rxtype;
int8_t Txfcs32, Crc32t, Crc32;
int Rxcount;
long Rxpos, Txpos;
char Rxhdr[4], Txhdr[4], Attn[ZATTNLEN];
#endif

int Port::read(int tenths) { return read_byte(tenths); }
void Port::write(uint8_t byte) { putchar(byte); }
void Port::flush() { fflush(stdout); }

#define SEND_HEX(type) zshhdr(type, Txhdr)
#define SEND_BINARY(type) zsbhdr(type, Txhdr)
#define GET_HEADER() zgethdr(Rxhdr, 0)
#include "../program.c"
