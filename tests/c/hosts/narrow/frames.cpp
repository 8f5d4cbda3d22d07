#include "zmodem.h"

#define ZM_SEPARATE
#define ZM_READ(tenths) Serial.read(tenths)
#define ZM_WRITE(c) Serial.write(c)
#define ZM_FLUSH() Serial.flush()
#define ZM_LETTER uint8_t
#define ZM_FLAG int8_t
#include "zm.c"
