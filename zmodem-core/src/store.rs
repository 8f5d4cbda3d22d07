//! How a session reaches files.

use crate::error::{Error, ErrorKind};
use crate::options::Existing;
use crate::wire::FileInfo;

/// A file that a sender offers, and what it asks the receiver to do with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Offer<'a> {
    /// Name, size, date and mode. XMODEM has none of them.
    pub info: FileInfo<'a>,
    /// Convert line ends. At a receiver, after its own options have had their say.
    pub text: bool,
    /// Continue from what the receiver has. At a receiver, set if either end asks.
    pub resume: bool,
    /// The sender's wish for an existing file.
    pub existing: Option<Existing>,
    /// The sender wants the file skipped unless the receiver has one of that name.
    pub only_existing: bool,
    /// The data is an LZW stream.
    pub lzw: bool,
    /// The data may have holes. At a receiver, set if both ends ask.
    pub sparse: bool,
}

impl<'a> From<FileInfo<'a>> for Offer<'a> {
    fn from(info: FileInfo<'a>) -> Self {
        Self {
            info,
            text: false,
            resume: false,
            existing: None,
            only_existing: false,
            lzw: false,
            sparse: false,
        }
    }
}

/// What a [`Source`] has next.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "there is no heap to box the error on")]
pub enum Next<'a> {
    /// A file, now open.
    File(FileInfo<'a>),
    /// A file, now open, that reads as an LZW stream. Only when `lzw` was allowed.
    Lzw(FileInfo<'a>),
    /// A file that cannot be opened. It fails, and the batch goes on.
    Failed(&'a [u8], Error),
    /// Nothing yet. The session asks again whenever output is taken, and every 50 ms.
    Later,
    /// The batch is over.
    End,
}

/// What a [`Source`] has at an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Chunk<'a> {
    /// One or more bytes. The session may use fewer, and ask for the rest again.
    Data(&'a [u8]),
    /// Nothing yet. The session keeps the peer waiting and asks again.
    Later,
    /// The file ends here.
    End,
}

/// The files that a [`Sender`](crate::Sender) sends, one open at a time.
pub trait Source {
    /// Opens the next file. `lzw` says that the caller wants LZW and the receiver has it.
    fn next(&mut self, lzw: bool) -> Next<'_>;

    /// Lends the open file's bytes from `offset`, which goes back after an error on the line.
    /// An error ends the session. [`Chunk::End`] vouches for the file: a source that was cut short
    /// or has changed gives an error instead.
    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error>;

    /// The open file has its outcome.
    fn close(&mut self) {}

    /// How far back the open file can be read again, if not to its start. The sender keeps within
    /// it while the receiver acknowledges; fail a read beyond it with `CannotRewind`.
    fn reach(&self) -> Option<u32> {
        None
    }

    /// Whether this source can give [`Next::Lzw`].
    fn compresses(&self) -> bool {
        false
    }

    /// For progress: the place in the file that an offset in its converted stream stands for.
    fn file_offset(&self, offset: u64) -> u64 {
        offset
    }
}

/// Why a file was passed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SkipReason {
    /// This end's caller chose to.
    Caller,
    /// The peer chose to.
    Peer,
    /// The receiver keeps the file of that name that it has.
    Exists,
    /// The receiver already has this very file.
    Identical,
    /// Only existing files were wanted.
    Absent,
}

impl SkipReason {
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::Caller => "by this end's choice",
            Self::Peer => "by the peer's choice",
            Self::Exists => "a file of that name exists",
            Self::Identical => "the same file exists",
            Self::Absent => "only existing files are wanted",
        }
    }
}

/// A [`Sink`]'s answer to an offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// Send it from the start.
    Accept,
    /// Send it from this offset, unchecked.
    AcceptAt(u64),
    /// Ask the sender for the CRC-32 of its first `length` bytes, then call [`Sink::compared`].
    Compare {
        /// More than 0.
        length: u64,
        /// The CRC-32 of as many local bytes; see [`wire::crc32`](crate::wire::crc32).
        crc: u32,
    },
    /// Do not send it.
    Skip(SkipReason),
}

/// Where a [`Receiver`](crate::Receiver) stores files, one open at a time.
pub trait Sink {
    /// A session begins. A sink that serves several in turn can tell their files apart by this.
    fn begin_batch(&mut self) {}

    /// Answers an offer. An error fails this file, and the batch goes on. After any answer but
    /// `Skip`, [`Sink::close`] is called once.
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error>;

    /// Answers again after [`Answer::Compare`]. `matched` is the length compared if the sender's
    /// CRC was the same, and `None` if it differed or never came.
    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        Ok(Answer::AcceptAt(matched.unwrap_or(0)))
    }

    /// While [`Answer::Compare`] awaits its answer: the CRC-32 of fewer of the same bytes, if the
    /// file could resume from there. Some senders give the CRC only of certain lengths, and
    /// [`Sink::compared`] may then be told this one.
    fn prefix_crc(&mut self, _length: u64) -> Option<u32> {
        None
    }

    /// Stores bytes. Offsets follow one another, but for a rewind or a sparse file's hole, which
    /// must read as zeros. An error ends the session.
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error>;

    /// Writes out what `write` held back. Called before data is acknowledged.
    fn flush(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// Forgets what was stored from `offset` on, because it is in doubt. Returns the offset that it
    /// went back to: `offset`, or 0.
    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        Err(Error::from(ErrorKind::CannotRewind).at(offset))
    }

    /// Ends the file. Only when it is `whole` may it be used; an error then fails it. The sender is
    /// told that it is done as soon as this returns, so make it durable first.
    fn close(&mut self, whole: bool) -> Result<(), Error>;

    /// Where the file that was just closed went, for [`Event::Finished`](crate::Event).
    fn stored_as(&self) -> Option<&[u8]> {
        None
    }

    /// How much of the file that was just closed is stored, if a failure may have left less than
    /// was written.
    fn kept(&self) -> Option<u64> {
        None
    }

    /// Whether the line ends of the file that was just closed were changed.
    fn converted(&self) -> bool {
        false
    }

    /// Bytes that can still be stored, if known.
    fn free_space(&mut self) -> Option<u64> {
        None
    }

    /// Whether this sink acts on [`Offer::lzw`] and [`Offer::text`]. It must then hold what it
    /// expands to `max_bytes` itself.
    fn converts(&self) -> bool {
        false
    }

    /// For progress: the place in the file that an offset in its converted stream stands for.
    fn file_offset(&self, offset: u64) -> u64 {
        offset
    }
}

macro_rules! forward_through {
    ($($pointer:tt)*) => {
        impl<T: Source + ?Sized> Source for $($pointer)* {
            fn next(&mut self, lzw: bool) -> Next<'_> {
                (**self).next(lzw)
            }
            fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
                (**self).read(offset)
            }
            fn close(&mut self) {
                (**self).close()
            }
            fn reach(&self) -> Option<u32> {
                (**self).reach()
            }
            fn compresses(&self) -> bool {
                (**self).compresses()
            }
            fn file_offset(&self, offset: u64) -> u64 {
                (**self).file_offset(offset)
            }
        }

        impl<T: Sink + ?Sized> Sink for $($pointer)* {
            fn begin_batch(&mut self) {
                (**self).begin_batch()
            }
            fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
                (**self).open(offer)
            }
            fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
                (**self).compared(matched)
            }
            fn prefix_crc(&mut self, length: u64) -> Option<u32> {
                (**self).prefix_crc(length)
            }
            fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
                (**self).write(offset, data)
            }
            fn flush(&mut self) -> Result<(), Error> {
                (**self).flush()
            }
            fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
                (**self).rewind(offset)
            }
            fn close(&mut self, whole: bool) -> Result<(), Error> {
                (**self).close(whole)
            }
            fn stored_as(&self) -> Option<&[u8]> {
                (**self).stored_as()
            }
            fn kept(&self) -> Option<u64> {
                (**self).kept()
            }
            fn converted(&self) -> bool {
                (**self).converted()
            }
            fn free_space(&mut self) -> Option<u64> {
                (**self).free_space()
            }
            fn converts(&self) -> bool {
                (**self).converts()
            }
            fn file_offset(&self, offset: u64) -> u64 {
                (**self).file_offset(offset)
            }
        }
    };
}

forward_through!(&mut T);
#[cfg(feature = "std")]
forward_through!(std::boxed::Box<T>);
