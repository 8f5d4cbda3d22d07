/* Edition C as in 3.32 to 3.36, which still have edition B's Effbaud and zperr. */
#define GET_HEADER() zgethdr(Rxhdr)
#include "b.c"
