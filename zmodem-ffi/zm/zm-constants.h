/* The protocol's numbers under their usual names, for a host with no zmodem.h of its own. */
#include <zmodem/zmodem.h>

#define ZPAD '*'
#define ZDLE 0x18
#define ZDLEE 0x58
#define ZBIN 'A'
#define ZHEX 'B'
#define ZBIN32 'C'
#define ZBINR32 'D'
#define ZVBIN 'a'
#define ZVHEX 'b'
#define ZVBIN32 'c'
#define ZVBINR32 'd'
#define ZRESC 0x7e
#define ZMAXHLEN 16
#define ZATTNLEN 32

/* Frame types. */
#define ZRQINIT ZMODEM_FRAME_ZRQINIT
#define ZRINIT ZMODEM_FRAME_ZRINIT
#define ZSINIT ZMODEM_FRAME_ZSINIT
#define ZACK ZMODEM_FRAME_ZACK
#define ZFILE ZMODEM_FRAME_ZFILE
#define ZSKIP ZMODEM_FRAME_ZSKIP
#define ZNAK ZMODEM_FRAME_ZNAK
#define ZABORT ZMODEM_FRAME_ZABORT
#define ZFIN ZMODEM_FRAME_ZFIN
#define ZRPOS ZMODEM_FRAME_ZRPOS
#define ZDATA ZMODEM_FRAME_ZDATA
#define ZEOF ZMODEM_FRAME_ZEOF
#define ZFERR ZMODEM_FRAME_ZFERR
#define ZCRC ZMODEM_FRAME_ZCRC
#define ZCHALLENGE ZMODEM_FRAME_ZCHALLENGE
#define ZCOMPL ZMODEM_FRAME_ZCOMPL
#define ZCAN ZMODEM_FRAME_ZCAN
#define ZFREECNT ZMODEM_FRAME_ZFREECNT
#define ZCOMMAND ZMODEM_FRAME_ZCOMMAND
#define ZSTDERR ZMODEM_FRAME_ZSTDERR

/* What follows ZDLE, and what zdlread and zrdata make of it. */
#define ZCRCE 'h'
#define ZCRCG 'i'
#define ZCRCQ 'j'
#define ZCRCW 'k'
#define ZRUB0 'l'
#define ZRUB1 'm'
#define GOTOR 0x100
#define GOTCRCE 0x168
#define GOTCRCG 0x169
#define GOTCRCQ 0x16a
#define GOTCRCW 0x16b
#define GOTCAN 0x118

/* Places in a header. */
#define ZP0 0
#define ZP1 1
#define ZP2 2
#define ZP3 3
#define ZF3 0
#define ZF2 1
#define ZF1 2
#define ZF0 3

/* ZRINIT's and ZSINIT's flags. */
#define CANFDX 0x01
#define CANOVIO 0x02
#define CANBRK 0x04
#define CANCRY 0x08
#define CANRLE 0x08
#define CANLZW 0x10
#define CANFC32 0x20
#define ESCCTL 0x40
#define ESC8 0x80
#define CANVHDR 0x01
#define TESCCTL 0x40
#define TESC8 0x80

/* ZFILE's and ZCOMMAND's options. */
#define ZCBIN 1
#define ZCNL 2
#define ZCRESUM 3
#define ZMNEWL 1
#define ZMCRC 2
#define ZMAPND 3
#define ZMCLOB 4
#define ZMNEW 5
#define ZMDIFF 6
#define ZMPROT 7
#define ZMCHNG 8
#define ZMMASK 0x1f
#define ZMSKNOLOC 0x80
#define ZTLZW 1
#define ZTCRYPT 2
#define ZTRLE 3
#define ZXSPARS 0x40
#define ZCANVHDR 0x01
#define ZCACK1 1
