//! A receiver small enough for a boot loader: one image, a byte at a time, with no heap or clock.
//!
//! It is a state machine of its own, and shares only the wire layer with
//! [`Receiver`](crate::Receiver). It hands over checked data in order and never takes any back, so
//! the data can go straight into flash. The image is good only once it says [`Step::Whole`].
//!
//! ```
//! use zmodem_core::boot::{BootReceiver, Step};
//! use zmodem_core::{ErrorKind, files::FileSource, Instant, Options, Sender, Session};
//!
//! # let mut source = FileSource::new();
//! # source.add_bytes(b"image.bin", vec![7; 3000]);
//! # let (mut sender, now) = (Sender::new(&Options::default(), source, ()), Instant::default());
//! let (mut buffer, mut flash) = ([0; 1024], Vec::new());
//! let mut receiver = BootReceiver::new(&mut buffer, 32 * 1024);
//! let result: Result<(), ErrorKind> = loop {
//!     while let Some(byte) = receiver.next_output() {
//!         sender.feed(now, &[byte]);
//!     }
//!     let mut byte = [0];
//!     let has_come = sender.take_output(now, &mut byte) == 1;
//!     // On a real line, `tick` is called once a second.
//!     match if has_come { receiver.feed(byte[0]) } else { receiver.tick() } {
//!         Step::Data(data) => flash.extend(data),
//!         Step::Whole => break Ok(()),
//!         Step::Failed(kind) => break Err(kind),
//!         _ => {}
//!     }
//! };
//! assert_eq!((result, flash), (Ok(()), vec![7; 3000]));
//! ```
//!
//! | Module | Job |
//! |---|---|
//! | `receiver` | The session: what each frame and each second means in each state |
//! | `image` | The count of the data, and the evidence that it is right |
//! | `replies` | What is still to be said to the sender |

mod image;
mod receiver;
mod replies;

pub use receiver::{BootReceiver, Step};
