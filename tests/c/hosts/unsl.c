/* Edition B as in the sz.c of 3.00 to 3.18, which takes the macro UNSL from zm.c. */
#include "b.c"

UNSL long bytes_sent;
