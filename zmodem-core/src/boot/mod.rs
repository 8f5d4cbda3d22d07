//! A receiver small enough for a boot loader.
