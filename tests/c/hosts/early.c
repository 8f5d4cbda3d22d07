/* Edition A as in the rz.c of early 1987, which has neither Zctlesc nor Zrwindow. */
#define EARLY_1987
#define SET_ESCAPING(on) (void)(on)
#include "a.c"
