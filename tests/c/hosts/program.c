/*
 * The session logic of the three hosts:
 *   host send FILE MODE     MODE is Txfcs32; 3 is RLE with variable headers
 *   host receive ESCAPE
 *   host calls LETTERS      makes one call for each letter, and reports on standard error
 */
char block[1025];

say(type, pos)
long pos;
{
    stohdr(pos);
    return SEND_HEX(type);
}

/* Streams from Rxpos, and returns the answer to ZEOF. */
send_data(file)
FILE *file;
{
    int size;

    fseek(file, Txpos = Rxpos, SEEK_SET);
    stohdr(Txpos);
    SEND_BINARY(ZDATA);
    do {
        Txpos += size = fread(block, 1, 1024, file);
        zsdata(block, size, size == 1024 ? ZCRCG : ZCRCE);
    } while (size == 1024);
    stohdr(Txpos);
    SEND_BINARY(ZEOF);
    return GET_HEADER();
}

send_file(name, mode)
char *name;
{
    FILE *file = fopen(name, "rb");
    int type;

    say(ZRQINIT, 0L);
    if (!file || GET_HEADER() != ZRINIT)
        return 1;
    Zctlesc = Rxhdr[ZF0] & ESCCTL;
    Txfcs32 = mode == 3 ? 2 : mode;
#ifndef ZM_EDITION_A
    Usevhdrs = mode == 3;
#endif
    stohdr(0L);
    SEND_BINARY(ZFILE);
    zsdata(block, sprintf(block, "%s%c", name, 0) + 1, ZCRCW);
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

receive_frame(file)
FILE *file;
{
    int end;

    while ((end = zrdata(block, 1024)) >= GOTCRCE) {
        fwrite(block, 1, Rxcount, file);
        if (end == GOTCRCQ || end == GOTCRCW)
            say(ZACK, ftell(file));
        if (end == GOTCRCE || end == GOTCRCW)
            return OK;
    }
    return say(ZRPOS, ftell(file));
}

receive_files(escape)
{
    long flags = (long)(CANFDX | CANOVIO | CANFC32 | (escape ? ESCCTL : 0)) << 24;
    FILE *file = NULL;
    int type;

    Zctlesc = escape;
    while ((type = GET_HEADER()) != ZFIN) {
        if (type == ZSINIT && zrdata(Attn, ZATTNLEN) == GOTCRCW) {
            say(ZACK, 0L);
        } else if (type == ZFILE && !file && zrdata(block, 1024) == GOTCRCW) {
            file = fopen("received", "wb");
            say(ZRPOS, 0L);
        } else if (type == ZDATA && file && Rxpos == ftell(file)) {
            receive_frame(file);
        } else if (type == ZEOF && file && Rxpos == ftell(file)) {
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
    return readline(10) != 'O' || readline(10) != 'O' || !Zmodem;
}

make_calls(letters)
char *letters;
{
    int code;

    for (Rxtimeout = 2; *letters; letters++) {
        switch (*letters) {
        case 'h':
            code = GET_HEADER();
            fprintf(stderr, "\n=%d %c %ld\n", code, Rxframeind ? Rxframeind : '-', Rxpos);
            break;
        case 'd':
            code = zrdata(block, 12);
            fprintf(stderr, "\n=%d [%.*s]\n", code, Rxcount, block);
            break;
        case 'r': fprintf(stderr, "\n=%d\n", readline(2)); break;
        case 'z': fprintf(stderr, "\n=%d\n", zdlread()); break;
        case 'x': fprintf(stderr, "\n=%d\n", zgethex()); break;
        case 'b': fprintf(stderr, "\n=%d\n", zrhhdr(Rxhdr)); break;
        case 'e': Zctlesc = 1; break;
        case 'X': zputhex(0xa7); break;
        case 'H': say(ZRPOS, 0x01020304L); break;
        case 'N':
            Znulls = 2;
            stohdr(0L);
            SEND_BINARY(ZDATA);
            break;
        case 'S':
            for (code = 0; code < 256; code++)
                zsendline(code);
            break;
#ifdef ZM_EDITION_C
        case 'm': Zsendmask[1] = 1; break;
#endif
        }
    }
    return 0;
}

main(argc, argv)
char **argv;
{
    if (argc == 4 && !strcmp(argv[1], "send"))
        return send_file(argv[2], atoi(argv[3]));
    if (argc == 3 && !strcmp(argv[1], "receive"))
        return receive_files(atoi(argv[2]));
    return argc == 3 ? make_calls(argv[2]) : 2;
}
