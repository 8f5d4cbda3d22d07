//! Sources and sinks for real files, and the conversions that wrap any source or sink.
//!
//! A program that wants every option to work sends from `Compressing::new(FileSource)` and
//! receives into `Converting::new(DirectorySink)`.

mod append;
mod batch;
mod conflict;
mod content;
mod converting;
mod directory;
mod disk;
mod incoming;
mod lzw;
mod memory;
mod names;
mod part;
mod source;
mod text;
mod watch;
mod window;

pub use converting::{Compressing, Converting};
pub use directory::DirectorySink;
pub use memory::{MemoryFile, MemorySink};
pub use source::FileSource;
pub use window::Rewindable;

use crate::error::{Error, ErrorKind};

/// A local file's error, with its name.
fn file_error(name: impl AsRef<std::ffi::OsStr>, cause: &std::io::Error) -> Error {
    Error::from_io(ErrorKind::File, cause).about(name.as_ref().as_encoded_bytes())
}
