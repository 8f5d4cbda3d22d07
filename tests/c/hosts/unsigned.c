/* Edition B as in 3.24 and 3.25, whose zmodem.h has unsigned positions. */
extern unsigned long Rxpos, Txpos;
unsigned long rclhdr();

#include "b.c"
