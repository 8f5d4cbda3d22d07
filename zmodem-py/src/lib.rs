//! `zmodem._native`: the core's types for the Python package, which is their only user.
//!
//! No caller's callback runs from here. Events queue up and Python delivers them between calls, so
//! a callback is free to use its session, or the link.

#[cfg(unix)]
mod descriptors;
mod errors;
mod events;
mod files;
mod gate;
mod link;
mod options;
mod pauses;
mod serial;
mod session;
mod terminal;
mod wire;

/// The native part of the package. Nothing in it is public.
#[pyo3::pymodule]
mod _native {
    #[cfg(unix)]
    #[pymodule_export]
    use crate::descriptors::Descriptors;
    #[pymodule_export]
    use crate::errors::{Closed, Failed, Failure};
    #[pymodule_export]
    use crate::link::Pump;
    #[pymodule_export]
    use crate::serial::{Serial, ports};
    #[pymodule_export]
    use crate::session::Session;
    #[pymodule_export]
    use crate::terminal::Terminal;
    #[pymodule_export]
    use crate::wire::{
        Decoder, Detector, encode_file_info, encode_header, encode_subpacket, parse_file_info,
        printable,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
