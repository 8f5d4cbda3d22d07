"""All the shell code that runs on the board. It keeps to what bash, dash and busybox share.

Each character takes four on the line, so variables have one letter, and `_tight` drops the layout.
"""

from __future__ import annotations

import re
import shlex
import zlib


def _tight(code: str) -> str:
    """`code` as one line, without comments or the spaces around operators, even in strings."""
    lines = (line.partition("  # ")[0].strip() for line in code.splitlines())
    joined = re.sub(r"(\b(?:do|then|else|in)|[{(|&]|;;)\n", r"\1 ", "\n".join(filter(None, lines)))
    return re.sub(r" *(&&|\|\|?|;;?) *", r"\1", joined.replace("\n;;", ";;").replace("\n", ";"))


# The only code that is typed as it is, so it holds nothing that could do harm when damaged: no
# redirection, and no command that changes anything. `reader` explains it.
READER = _tight(r"""
    _zm(){
        # The sum s covers the words t that have been kept. The script goes to _zc.
        local IFS=" " k l w n s=1 t=
        _zc=
        echo "zm=0=$s="
        while read -r k l; do
            case "$k $l" in
            "#. ")break;;
            "#=$s "*)_zc=$(printf "$(printf \\\\%s $t)"); break;;
            *_*)echo "zm=0=$s=";;
            *=*)echo "zm=${l##* }=$s=";;
            *)case $l in *[!0-7\ ]*)continue;; esac
                n=$s
                for w in $l; do n=$(((n*127+w)%16777213)); done
                case $k in "#$n")s=$n t="$t $l";; esac;;
            esac
        done
    }
    # The script runs outside any function, and cannot be run again by a stray key.
    ___="_zm;eval \"_zc=;\$_zc\""
""")

_HELPERS = _tight(r"""
    # TAG: prints the start marks, or fails if the script with that tag has begun before.
    _zb(){
        case ${_zr-} in $1)return 1;; esac
        _zr=$1 _ze=130 _zo=130
        printf '\036%s<%s;\n\037' $1 1 $1 2 $1 3
    }
    # TAG: prints the end marks, with the status _ze.
    _zn(){
        printf '\036%s>%s:%s:%s;\n\037' $1 1 $_ze $_ze $1 2 $_ze $_ze $1 3 $_ze $_ze
    }
    # TAG SCRIPT ARGUMENT...: runs a step out of reach of the user's aliases and options, with the
    # console as descriptor 9. Keeps its status and text in _zo, and prints that twice.
    _za(){
        if _zb $1; then {
            _zo=$(
                set +aeufxC
                unalias -a 2>&-
                unset IFS CDPATH
                trap : INT QUIT
                s=$2
                shift 2
                o=$(eval "$s" 2>&1)
                e=$?
                set -f
                set -- $e $o
                printf %.600s "$*")
        } 9>&1; fi
        printf '%s(%s|%s)%s)%s)%s)\n' $1 "$_zo" "$_zo" $1 $1 $1
    }
""")

VERSION = str(zlib.crc32((READER + _HELPERS).encode()))
"""Tells these helpers from those that another release has left in the shell."""
INSTALL = f"{_HELPERS};_zv={VERSION}"

NOTHING = ":"
NO_CR = r"\stty -onlcr 2>&-||:"
ADD_CR = r"\stty onlcr 2>&-||:"
KILL_JOB = "kill -9 %+||:"


def command(tag: str, text: str, adds_cr: bool) -> str:
    """The code that runs the caller's command in the shell itself. `command` explains the modes."""
    before, after = (NO_CR, ADD_CR) if adds_cr else (NOTHING, NOTHING)
    # The outer redirection keeps our own lines out of the output under `set -x`.
    return (
        f"{{ {before};if _zb {tag};then command eval {shlex.quote(text)} </dev/null 2>&1\n"
        f"_ze=$?;fi;_zn {tag};{after};}} 2>/dev/null"
    )


def step(tag: str, script: str, *arguments: str) -> str:
    """The code that runs one of the steps below. The comment on each names its arguments."""
    return shlex.join(["_za", tag, script, *arguments])


# Prints the name of each tool that is there. Those that can be tried safely are tried.
SURVEY = _tight(r"""
    for t in sha256sum sha1sum md5sum cksum base64\ -d od wc head\ -c1 dd; do
        echo | $t >/dev/null 2>&1 && echo ${t% *}
    done
    (echo | gzip | gzip -d) >/dev/null 2>&1 && echo gzip
    for t in rz lrz sz lsz rx mv rm chmod; do
        command -v $t >/dev/null && echo $t
    done
    :
""")

# Adler-32 of standard input, for a board that has od but no program for checksums.
ADLER = _tight("""
    od -v -b | {
        a=1 b=0
        while read -r o l; do
            for w in $l; do a=$(((a+0$w)%65521)); b=$(((b+a)%65521)); done
        done
        printf %04x%04x $b $a
    }
""")

_ENTER = 'cd -P "$1" || exit'
_REQUIRE_REGULAR = '[ -f "$2" ] || { echo not a regular file; exit 1; }'
_DESCRIBE = """
    stat -Lc "%A 1 %u %g" "$2" 2>/dev/null ||
        ls -ldnL "$2" 2>/dev/null ||
        [ ! -x "$2" ] || echo x
"""


def _in_folder(*parts: str) -> str:
    """A step whose first argument is the folder to work in."""
    return _tight("\n".join([_ENTER, *parts]))


# FOLDER NAME TEMPORARY UMASK: makes the temporary file, and describes the old one if there is one.
PREPARE = _in_folder(
    """
    umask $4
    true >$3 || exit
    [ -e "$2" ] || exit 0
    """,
    _REQUIRE_REGULAR,
    _DESCRIBE,
)

# FOLDER NAME: the size of a file, or -, and its description.
INSPECT = _in_folder(
    # The shell says why a file cannot be opened. A FIFO would make it wait.
    '[ -e "$2" ] && [ ! -f "$2" ] || true <"$2" || exit',
    _REQUIRE_REGULAR,
    'wc -c <"$2" 2>/dev/null || echo -',
    _DESCRIBE,
)

# FOLDER NAME SUM SIZE: the checksum of a file, or of its first SIZE bytes if that is not empty.
CHECKSUM = _in_folder('if [ "$4" ]; then head -c $4 | eval "$3"; else eval "$3"; fi <"$2"')

# FOLDER TEMPORARY: fails if the file cannot grow. cat says why, where dash's printf does not.
TRY_TO_GROW = _in_folder("""
    trap "" XFSZ
    if command -v cat >/dev/null; then printf %4096s | cat; else printf %4096s; fi >>$2
""")

# FOLDER TEMPORARY NAME MODE OWNER: gives the temporary file its name. Only root may change owners.
COMMIT = _in_folder("""
    s(){ ! command -v sync >/dev/null || sync $1; }
    [ -z "$5" ] || chown $5 $2 2>/dev/null
    [ -z "$4" ] || chmod $4 $2 || exit
    s $2 && mv -f $2 "$3" || exit
    s .
    :
""")

# FOLDER TEMPORARY: removes the file, and the part that our own rz keeps.
REMOVE = _in_folder("rm -f $2 $2.zmpart")

# FOLDER NAME: the size of a file after gzip.
GZIPPED_SIZE = _in_folder('gzip <"$2" | wc -c')

# FOLDER NAME TEMPORARY: copies a file that keeps changing, and prints the folder of the copy.
SNAPSHOT = _in_folder("""
    d=${TMPDIR:-/tmp}
    umask 77
    cat <"$2" >"$d/$3" || { rm -f "$d/$3"; exit 1; }
    echo "$d"
""")

# FOLDER TAG UMASK PROGRAM ARGUMENT...: runs a transfer program on the console.
PROGRAM = _in_folder(r"""
    t=$2
    umask $3
    shift 3
    m=$(stty -g 2>/dev/null)
    trap : INT QUIT
    "$@" >&9
    e=$?
    # If it has died, file data is still on its way, and to a shell some bytes are keys that run
    # commands. So input is swallowed up to two empty lines, or to more ends than Ctrl-D explains.
    trap "" INT QUIT
    [ -z "$m" ] || stty -isig -ixon -echo
    n=0
    while [ $n -lt 999 ]; do
        echo $t.$t. >&9
        if read -r l; then [ "$l" ] && n=0 || n=$((n+500)); else n=$((n+1)); fi
    done
    [ -z "$m" ] || stty $m
    exit $e
""")

# FOLDER TEMPORARY SIZE: cuts off XMODEM's padding.
TRUNCATE = _in_folder("dd if=/dev/null of=$2 bs=1 seek=$3")

# Prints the check of the piece t: its length, and the start of its checksum by the code s.
_CHECK = """
    c(){
        set -- $(printf %s "$t" | eval "$s")
        printf %s-%.8s ${#t} "$1"
    }
"""

# FOLDER TEMPORARY SUM DECODE UNPACK: stores pieces, and counts them in n. `by_text` explains it.
TAKE_PIECES = _in_folder(
    _CHECK,
    """
    s=$3 d=$4 n=0 t=
    p(){
        echo zm=0=0= >&9
        while read -r k l; do
            case "$k $l" in
            "#. ")return;;
            "# "*)t=$t$l;;
            *"#="*)if [ "$k" = "#=$(c)" ]; then eval "$d" || return; n=$((n+1)); fi
                t=
                echo "zm=${l##* }=$n=" >&9;;
            esac
        done
        return 1
    }
    if [ "$5" ]; then p | $5; else p; fi >$2
    """,
)
DECODE_BASE64 = 'printf %s "$t"|base64 -d'
DECODE_PRINTF = 'printf "$t"'

# FOLDER NAME SUM ENCODE LINES: prints pieces. `by_text` explains it.
GIVE_PIECES = _in_folder(
    _CHECK,
    """
    s=$3 m=$5 b=0
    exec 8<&0
    eval "$4" <"$2" | {
        # The lines from number b on wait as the arguments.
        set --
        echo zm=0=0=
        while :; do
            # They are filled up while the last piece is still on its way.
            t= n=$#
            while [ $n -lt $m ] && read -r l; do t=$t$l,; n=$((n+1)); done
            IFS=,
            set -- "$@" $t
            unset IFS
            # The question q is for n lines from number f on, if its two copies r agree.
            read -r q <&8 && [ "$q" != "#." ] || break
            t= r=${q% *}
            r=${r#"#="}
            l=${r%/*}
            if [ "$r" = "$l/$l" ]; then
                f=${l%+*} n=${l#*+}
                shift $((f-b))
                b=$f t=$f:
                for l; do [ $n = 0 ] && break; t=$t$l,; n=$((n-1)); done
            fi
            printf "zm{%s}" "$t"
            c
            echo ";zm=${q##* }=0="
        done
    } >&9
    """,
)
