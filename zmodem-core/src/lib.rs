//! The ZMODEM file transfer protocol, with no I/O, clock or heap of its own.
//!
//! Each layer uses only those above it:
//!
//! | Layer | Job |
//! |---|---|
//! | [`wire`] | Bytes to frames and back |
//! | [`boot`] | A receiver of its own, small enough for a boot loader. Nothing below uses it |
//! | `protocol` (private) | The state machines: ZMODEM's two roles, ZTERM, X/YMODEM |
//! | [`Session`] | Their public face: [`Sender`], [`Receiver`], [`Zterm`]; and the [`Detector`] |
//! | `terminal` | A detector and its sessions as one object, for a terminal program (feature `full`) |
//! | [`link`] | A blocking loop that runs a session over a read and a write |
//! | `files` | Sources and sinks for real files (feature `std`) |
//! | `sim` | Two sessions on a faulty line with a virtual clock (feature `sim`) |
//!
//! Bytes and the time go into a session; bytes, [`Event`]s and the next deadline come out.
//! It reaches files through a [`Source`] or a [`Sink`].
//!
//! ```
//! # #[cfg(unix)] {
//! use std::os::{fd::AsFd, unix::net::UnixStream};
//! use zmodem_core::files::{FileSource, MemorySink};
//! use zmodem_core::link::{FdLink, Pump};
//! use zmodem_core::{Options, Receiver, Sender};
//!
//! let (near, far) = UnixStream::pair().unwrap();
//! let sending = std::thread::spawn(move || {
//!     let mut source = FileSource::new();
//!     source.add_bytes(b"hello.txt", b"Hello".to_vec());
//!     let link = FdLink::new(far.as_fd(), far.as_fd())?;
//!     Pump::new(link).run(&mut Sender::new(&Options::default(), source, ()))
//! });
//!
//! let mut receiver = Receiver::new(&Options::default(), MemorySink::new(), ());
//! let link = FdLink::new(near.as_fd(), near.as_fd()).unwrap();
//! Pump::new(link).run(&mut receiver).unwrap();
//! sending.join().unwrap().unwrap();
//! assert_eq!(receiver.sink().files()[0].data, b"Hello");
//! # }
//! ```

#![no_std]
#![deny(unsafe_code)]

#[cfg(any(feature = "std", test))]
extern crate std;

pub mod boot;
mod bytes;
mod detector;
mod error;
mod event;
#[cfg(feature = "std")]
pub mod files;
pub mod link;
mod options;
mod protocol;
mod session;
#[cfg(feature = "sim")]
#[doc(hidden)]
pub mod sim;
mod store;
pub mod terminal;
mod time;
pub mod wire;

pub use bytes::Printable;
pub use detector::{Detection, Detector};
pub use error::{Error, ErrorKind};
pub use event::{Event, NotResumed, Observer, Outcome, Progress, Reply, Signal};
pub use options::{Attention, Check, Compress, Escape, Existing, Options, Profile, Protocol, Role};
pub use session::{Receiver, Sender, Session, Zterm};
pub use store::{Answer, Chunk, Next, Offer, Sink, SkipReason, Source};
pub use time::Instant;
pub use wire::FileInfo;

/// Tested with `if`, so that the small build is type-checked with the rest and then shrinks.
const FULL: bool = cfg!(feature = "full");
