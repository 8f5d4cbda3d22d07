"""All the shell code that runs on the board. It keeps to what bash, dash and busybox share."""

from __future__ import annotations

import shlex
import zlib

# The only code that is typed as it is, so it holds nothing that could do harm when damaged: no
# redirection, and no command that changes anything. `reader` explains it.
READER = (
    r'_zm(){ local IFS=" " k l w n s=1 t=;_zc=;echo "zm=0=$s=";while read -r k l;do '
    r'case "$k $l" in "#. ")break;;"#=$s "*)_zc=$(printf "$(printf \\\\%s $t)");break;;'
    r'*_*)echo "zm=0=$s=";;*=*)echo "zm=${l##* }=$s=";;*)case $l in *[!0-7\ ]*)continue;;esac;'
    r'n=$s;for w in $l;do n=$(((n*127+w)%16777213));done;case $k in "#$n")s=$n t="$t $l";;esac;;'
    r'esac;done;};___="_zm;eval \"_zc=;\$_zc\""'
)

# _zb TAG: prints the start marks, and fails if the script of that tag has begun before.
# _zn TAG: prints the end marks, with the status.
# _za TAG SCRIPT ARGUMENT...: runs a step in a subshell, out of reach of the user's aliases and
#   options, and prints its status and text twice. The step has the console as descriptor 9.
_HELPERS = r"""_zb(){ case ${_zr-} in $1)return 1;;esac;_zr=$1 _ze=130 _zo=130
printf '\036%s<%s;\n\037' $1 1 $1 2 $1 3;}
_zn(){ printf '\036%s>%s:%s:%s;\n\037' $1 1 $_ze $_ze $1 2 $_ze $_ze $1 3 $_ze $_ze;}
_za(){ if _zb $1;then { _zo=$(set +aeufxC;unalias -a 2>&-;unset IFS CDPATH;s=$2;shift 2
o=$(eval "$s" 2>&1);e=$?;set -f;set -- $e $o;printf %.600s "$*");} 9>&1;fi
printf '%s(%s|%s)%s)%s)%s)\n' $1 "$_zo" "$_zo" $1 $1 $1;}
"""

VERSION = str(zlib.crc32((READER + _HELPERS).encode()))
"""Tells these helpers from those that another release has left in the shell."""
INSTALL = _HELPERS + "_zv=" + VERSION

# A step that follows takes its arguments as $1 and so on, and fails with a status other than 0.

NOTHING = ":"

# Prints the name of each tool that is there. Those that can be tried safely are tried.
SURVEY = """for t in sha256sum sha1sum md5sum cksum base64 od gzip wc 'head -c1' 'dd count=0'
do echo|$t >/dev/null 2>&1&&echo ${t% *};done
for t in rz lrz sz lsz rx mv rm chmod;do command -v $t >/dev/null&&echo $t;done;:"""

# Adler-32 of standard input, for a board that has od but no program for checksums.
ADLER = """od -v -b|{ a=1 b=0;while read -r o l;do for w in $l
do a=$(((a+0$w)%65521));b=$(((b+a)%65521));done;done;printf %04x%04x $b $a;}"""

_ENTER = 'cd -P "$1"||exit\n'
_REGULAR = '[ -f "$2" ]||{ echo "not a regular file";exit 1;}\n'
_DESCRIBE = """stat -Lc '%A 1 %u %g' "$2" 2>/dev/null||ls -ldnL "$2" 2>/dev/null||
{ [ ! -x "$2" ]||echo x;}"""

# FOLDER NAME TEMPORARY UMASK: makes the temporary file, and describes the old one if there is one.
PREPARE = _ENTER + 'umask $4;true >$3||exit\n[ -e "$2" ]||exit 0\n' + _REGULAR + _DESCRIBE

# FOLDER NAME SUM SIZE: the checksum of a file, or of its first SIZE bytes if that is not empty.
CHECKSUM = _ENTER + '{ if [ "$4" ];then head -c $4|eval "$3";else eval "$3";fi;} <"$2"'

# FOLDER TEMPORARY: fails if the file cannot grow. cat says why, where dash's printf does not.
TRY_TO_GROW = (
    _ENTER + "c=cat;command -v cat >/dev/null||c='echo x';trap '' XFSZ\nprintf %9999s|$c >>\"$2\""
)

# FOLDER TEMPORARY NAME MODE OWNER: gives the temporary file its name.
COMMIT = _ENTER + (
    "s(){ ! command -v sync >/dev/null||sync $1;}\n"
    '[ -z "$5" ]||chown $5 $2 2>/dev/null\n'
    '[ -z "$4" ]||chmod $4 $2&&s $2&&mv -f $2 "$3"&&{ s .;:;}'
)

# FOLDER TEMPORARY: removes the file, and the part that our own rz keeps.
REMOVE = 'cd -P "$1" 2>/dev/null||exit 0\nrm -f $2 $2.zmpart'

# FOLDER NAME: the size of a file, or -, and its description.
INSPECT = (
    _ENTER
    + '[ -e "$2" ]&&[ ! -f "$2" ]||true <"$2"||exit\n'
    + _REGULAR
    + 'wc -c <"$2" 2>/dev/null||echo -\n'
    + _DESCRIBE
)

# FOLDER NAME: the size of a file after gzip.
GZIPPED_SIZE = _ENTER + 'gzip <"$2"|wc -c'

# FOLDER NAME TEMPORARY: copies a file that keeps changing, and prints the folder of the copy.
SNAPSHOT = (
    _ENTER + 'd=${TMPDIR:-/tmp};umask 77;cat <"$2" >"$d/$3"||{ rm -f "$d/$3";exit 1;};echo "$d"'
)

# FOLDER TAG UMASK PROGRAM ARGUMENT...: runs a transfer program on the console.
# If it dies, file data is still on its way, and in a shell some bytes are keys that run commands.
# So all input is swallowed up to two empty lines, or to what must be the end of the input.
PROGRAM = (
    _ENTER
    + r"""t=$2;umask $3;shift 3;m=$(stty -g 2>/dev/null)&&stty -isig -ixon -echo
"$@" >&9;e=$?;trap '' INT QUIT;printf '\n%s.%s.%s.\n' $t $t $t >&9;n=0
while [ $n -lt 999 ];do if read -r l;then [ "$l" ]&&n=0||n=$((n+500));else n=$((n+1));fi;done
[ -z "$m" ]||stty $m;exit $e"""
)

# FOLDER TEMPORARY SIZE: cuts off XMODEM's padding.
TRUNCATE = _ENTER + "dd if=/dev/null of=$2 bs=1 seek=$3"

# Prints the check of the piece in $t: its length, and the start of its checksum.
_CHECK = """c(){ set -- $(printf %s "$t"|eval "$s");printf %s-%.8s ${#t} "$1";}\n"""

# FOLDER TEMPORARY SUM DECODE UNPACK: stores pieces. `by_text` explains it.
TAKE_PIECES = (
    _ENTER
    + _CHECK
    + r"""s=$3 d=$4 n=0 t=;p(){ echo zm=0=0= >&9;while read -r k l;do case "$k $l" in
'#. ')return;;'# '*)t=$t$l;;*'#='*)if [ "$k" = "#=$(c)" ];then eval "$d"||return;n=$((n+1));fi
t=;echo "zm=${l##* }=$n=" >&9;;esac;done;return 1;}
if [ "$5" ];then p|$5;else p;fi >$2"""
)
DECODE_BASE64 = 'printf %s "$t"|base64 -d'
DECODE_PRINTF = 'printf "$t"'

# FOLDER NAME SUM ENCODE LINES: prints pieces. The lines from number $b on wait as its arguments,
# which it fills up to LINES while the last piece is still on its way.
GIVE_PIECES = (
    _ENTER
    + _CHECK
    + r"""s=$3 m=$5 b=0;exec 8<&0;eval "$4" <"$2"|{ set --;echo zm=0=0=
while t= n=$#;while [ $n -lt $m ]&&read -r l;do t=$t$l,;n=$((n+1));done
IFS=,;set -- "$@" $t;unset IFS;read -r q <&8&&[ "$q" != '#.' ];do t=;r=${q% *};r=${r#'#='};l=${r%/*}
if [ "$r" = "$l/$l" ];then f=${l%+*} n=${l#*+};shift $((f-b));b=$f t=$f:
for l;do [ $n = 0 ]&&break;t=$t$l,;n=$((n-1));done;fi
printf 'zm{%s}' "$t";c;echo ";zm=${q##* }=0=";done;} >&9"""
)


def step(tag: str, script: str, *arguments: str) -> str:
    """The code that runs one of the steps above."""
    return shlex.join(["_za", tag, script, *arguments])


def command(tag: str, text: str, marks_kernel_lines: bool) -> str:
    """The code that runs the caller's command in the shell itself. `command` explains the modes."""
    before, after = (NO_CR, ADD_CR) if marks_kernel_lines else (NOTHING, NOTHING)
    return (
        f"{before};if _zb {tag};then command eval {shlex.quote(text)} </dev/null 2>&1\n"
        f"_ze=$?;fi;_zn {tag};{after}"
    )


NO_CR = "\\stty -onlcr 2>&-||:"
ADD_CR = "\\stty onlcr 2>&-||:"
KILL_JOB = "kill -9 %+||:"
