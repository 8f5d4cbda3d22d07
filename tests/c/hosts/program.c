/*
 * The session logic of every host:
 *   host send FILE MODE     MODE is Txfcs32; 3 is RLE with variable headers
 *   host receive ESCAPE
 *   host calls LETTERS      makes one call for each letter, and reports on standard error
 */
#ifndef SEND_DATA
#define SEND_DATA(size, end) zsdata(block, size, end)
#define GET_DATA(buffer, room) zrdata(buffer, room)
#endif
#ifndef SET_ESCAPING
#define SET_ESCAPING(on) (Zctlesc = (on))
#endif

static char block[1025];

static void say(int type, long pos)
{
    stohdr(pos);
    SEND_HEX(type);
}

/* Streams from Rxpos, and returns the answer to ZEOF. */
static int send_data(FILE *file)
{
    int size;

    fseek(file, Txpos = Rxpos, SEEK_SET);
    stohdr(Txpos);
    SEND_BINARY(ZDATA);
    do {
        Txpos += size = fread(block, 1, 1024, file);
        SEND_DATA(size, size == 1024 ? ZCRCG : ZCRCE);
    } while (size == 1024);
    stohdr(Txpos);
    SEND_BINARY(ZEOF);
    return GET_HEADER();
}

static int send_file(char *name, int mode)
{
    FILE *file = fopen(name, "rb");
    int type;

    say(ZRQINIT, 0L);
    if (!file || GET_HEADER() != ZRINIT)
        return 1;
    SET_ESCAPING(Rxhdr[ZF0] & ESCCTL);
    Txfcs32 = mode == 3 ? 2 : mode;
#if defined ZM_EDITION_B || defined ZM_EDITION_C
    Usevhdrs = mode == 3;
#endif
    stohdr(0L);
    SEND_BINARY(ZFILE);
    SEND_DATA(sprintf(block, "%s%c", name, 0) + 1, ZCRCW);
    while ((type = GET_HEADER()) == ZRINIT)
        continue;
    while (type == ZRPOS)
        type = send_data(file);
    fclose(file);
    say(ZFIN, 0L);
    if (type != ZRINIT || GET_HEADER() != ZFIN)
        return 1;
    fputs("OO", stdout);
    return 0;
}

static void receive_frame(FILE *file)
{
    int end;

    while ((end = GET_DATA(block, 1024)) >= GOTCRCE) {
        fwrite(block, 1, Rxcount, file);
        if (end == GOTCRCQ || end == GOTCRCW)
            say(ZACK, ftell(file));
        if (end == GOTCRCE || end == GOTCRCW)
            return;
    }
    say(ZRPOS, ftell(file));
}

static int receive_files(int escape)
{
    long flags = (long)(CANFDX | CANOVIO | CANFC32 | (escape ? ESCCTL : 0)) << 24;
    FILE *file = NULL;
    int type;

    SET_ESCAPING(escape);
    while ((type = GET_HEADER()) != ZFIN) {
        if (type == ZSINIT && GET_DATA(Attn, ZATTNLEN) == GOTCRCW) {
            say(ZACK, 0L);
        } else if (type == ZFILE && !file && GET_DATA(block, 1024) == GOTCRCW) {
            file = fopen("received", "wb");
            say(ZRPOS, 0L);
        } else if (type == ZDATA && file && (long)Rxpos == ftell(file)) {
            receive_frame(file);
        } else if (type == ZEOF && file && (long)Rxpos == ftell(file)) {
            fclose(file);
            say(ZRINIT, flags);
        } else if (type == ZRQINIT) {
            /* Not before: sz throws away what came before it started. */
            say(ZRINIT, flags);
        } else {
            return 1;
        }
    }
    say(ZFIN, 0L);
    return read_byte(10) != 'O' || read_byte(10) != 'O' || !Zmodem;
}

static int make_calls(char *letters)
{
    int code;

#ifndef Rxtimeout
    Rxtimeout = 3;
#endif
    for (; *letters; letters++) {
        switch (*letters) {
        case 'h':
            code = GET_HEADER();
            fprintf(stderr, "\n=%d %c %ld\n", code, Rxframeind ? Rxframeind : '-', (long)Rxpos);
            break;
        case 'd':
            code = GET_DATA(block, 12);
            fprintf(stderr, "\n=%d [%.*s]\n", code, Rxcount, block);
            break;
        case 'r': fprintf(stderr, "\n=%d\n", read_byte(2)); break;
        case 't': fprintf(stderr, "\n=%d\n", last_timeout); break;
        case 'l': SET_ESCAPING(-1); break;
#ifndef ZM_EDITION_L
        case 'z': fprintf(stderr, "\n=%d\n", zdlread()); break;
        case 'x': fprintf(stderr, "\n=%d\n", zgethex()); break;
        case 'b': fprintf(stderr, "\n=%d\n", zrhhdr(Rxhdr)); break;
        case 'X': zputhex(0xa7); break;
#endif
        case 'e': SET_ESCAPING(1); break;
        case 'H': say(ZRPOS, 0x01020304L); break;
#ifndef Znulls
        case 'N':
            Znulls = 2;
            stohdr(0L);
            SEND_BINARY(ZDATA);
            break;
#endif
        case 'S':
            for (code = 0; code < 256; code++)
                zsendline(code);
            break;
#ifdef OWN_CALLS
        OWN_CALLS
#endif
        }
    }
    return 0;
}

int main(int argc, char **argv)
{
    if (argc == 4 && !strcmp(argv[1], "send"))
        return send_file(argv[2], atoi(argv[3]));
    if (argc == 3 && !strcmp(argv[1], "receive"))
        return receive_files(atoi(argv[2]));
    return argc == 3 ? make_calls(argv[2]) : 2;
}
