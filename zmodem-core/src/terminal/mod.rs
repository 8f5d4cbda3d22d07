//! ZMODEM for a terminal program, in one object.
