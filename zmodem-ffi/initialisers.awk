# Follows each struct that starts with `struct_size` with a macro that initialises it. The macro
# lists every field, since C89 and C++98 have no other form that -Wextra is silent about.

{ print }

/^typedef struct zmodem_[a-z_]+ \{/ { fields = 0; is_sized = 0 }
/^    size_t struct_size;/ { is_sized = 1; next }
is_sized && /^ +[^ *\/].*;$/ { zero[++fields] = /\];$/ ? "{0}" : "0" }

is_sized && /^\} zmodem_[a-z_]+;/ {
    is_sized = 0
    name = substr($2, 1, length($2) - 1)
    print "\n/** A `" name "` with every default. */"
    print "#define " toupper(name) "_INIT \\"
    line = "    {sizeof(" name ")"
    for (at = 1; at <= fields; at++) {
        if (length(line) > 90) {
            print line ", \\"
            line = "     " zero[at]
        } else {
            line = line ", " zero[at]
        }
    }
    print line "}"
}
