# Applied to all of cbindgen's output at once, with sed -Ez.

# C89 has no // comments.
s|#endif +// __cplusplus|#endif|g
s|\}  // extern "C"|}|g
# A comment of one line takes one line.
s|/\*\*\n +\* ([^\n]*)\n +\*/|/** \1 */|g
s|(#define [A-Z_0-9]+) (-[0-9]+)|\1 (\2)|g
s|([ (])struct (zmodem_[a-z_]+ \*)|\1\2|g
s|\n    struct (zmodem_)|\n    \1|g
