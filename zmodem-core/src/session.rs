//! The public face of the state machines.

use crate::error::Error;
use crate::event::{Observer, Reply, Signal};
use crate::options::{Options, Role};
use crate::protocol::{Engine, Receiving, Sending, Terminal};
use crate::store::{Sink, Source};
use crate::time::Instant;

/// One end of a transfer, driven by the caller.
///
/// Whenever bytes arrive, [`feed`](Self::feed) them. Then, and whenever the line has room or the
/// [`deadline`](Self::deadline) passes, call [`take_output`](Self::take_output) until it gives
/// nothing. Stop when there is a [`result`](Self::result).
pub trait Session: sealed::Sealed {
    /// Takes bytes from the peer, split anywhere, and returns how many it used: all of them, unless
    /// the session ends among them. The rest is the caller's.
    fn feed(&mut self, now: Instant, input: &[u8]) -> usize;

    /// Runs the timers, then fills `output` with bytes for the peer and returns how many. While the
    /// line is full, call it with no room at each deadline.
    fn take_output(&mut self, now: Instant, output: &mut [u8]) -> usize;

    /// The signal that is due. Ask before each `take_output`, which forgets it.
    fn take_signal(&mut self) -> Option<Signal>;

    /// When to call `take_output` if nothing else happens first. It may have passed.
    fn deadline(&self) -> Option<Instant>;

    /// Skips the current file, if there is one and it is not too late.
    fn skip(&mut self);

    /// Tells the peer to stop, then swallows what it had already sent. Called again, it stops
    /// swallowing and ends as soon as its output is taken.
    fn cancel(&mut self);

    /// Answers the event that got [`Reply::Later`].
    fn reply(&mut self, reply: Reply) -> Result<(), Error>;

    /// The link has failed, or closed (`ErrorKind::Closed`). The session ends at once.
    fn disconnect(&mut self, cause: Error);

    /// How the session ended. `Ok` means that every file is done or skipped.
    fn result(&self) -> Option<Result<(), Error>>;

    /// After the end: bytes that `feed` used but that proved to be the caller's, such as the start
    /// of a prompt. They come before the bytes that `feed` did not use.
    fn leftover(&self) -> &[u8];
}

mod sealed {
    /// What a `Terminal` needs of a session.
    pub trait Sealed {
        /// Gives it a terminal's ending, unless it has begun or cannot answer `detection`.
        #[cfg(feature = "full")]
        fn join_terminal(&mut self, detection: crate::detector::Detection) -> bool;
    }
}

macro_rules! impl_session {
    ($name:ident<$($param:ident: $bound:ident),*>, $files:ident $(, answers $detection:ident)?) => {
        impl<$($param: $bound),*> $name<$($param),*> {
            /// The observer.
            pub fn observer(&self) -> &O {
                &self.observer
            }

            /// The observer.
            pub fn observer_mut(&mut self) -> &mut O {
                &mut self.observer
            }
        }

        impl<$($param: $bound),*> sealed::Sealed for $name<$($param),*> {
            #[cfg(feature = "full")]
            fn join_terminal(&mut self, detection: crate::detector::Detection) -> bool {
                [$(crate::detector::Detection::$detection)?].contains(&detection)
                    && self.engine.join_terminal()
            }
        }

        impl<$($param: $bound),*> Session for $name<$($param),*> {
            fn feed(&mut self, now: Instant, input: &[u8]) -> usize {
                self.engine.with(&mut self.$files, &mut self.observer).feed(now, input)
            }
            fn take_output(&mut self, now: Instant, output: &mut [u8]) -> usize {
                self.engine.with(&mut self.$files, &mut self.observer).take_output(now, output)
            }
            fn take_signal(&mut self) -> Option<Signal> {
                self.engine.take_signal()
            }
            fn deadline(&self) -> Option<Instant> {
                self.engine.deadline()
            }
            fn skip(&mut self) {
                self.engine.with(&mut self.$files, &mut self.observer).skip();
            }
            fn cancel(&mut self) {
                self.engine.with(&mut self.$files, &mut self.observer).cancel();
            }
            fn reply(&mut self, reply: Reply) -> Result<(), Error> {
                self.engine.with(&mut self.$files, &mut self.observer).reply(reply)
            }
            fn disconnect(&mut self, cause: Error) {
                self.engine.with(&mut self.$files, &mut self.observer).disconnect(cause);
            }
            fn result(&self) -> Option<Result<(), Error>> {
                self.engine.result()
            }
            fn leftover(&self) -> &[u8] {
                self.engine.leftover()
            }
        }
    };
}

/// The end that sends files.
pub struct Sender<S, O = ()> {
    engine: Engine<Sending>,
    source: S,
    observer: O,
}

impl<S: Source, O: Observer> Sender<S, O> {
    /// A sender of `source`'s files. With options that cannot work, it has already ended.
    #[inline(always)]
    pub fn new(options: &Options, source: S, observer: O) -> Self {
        Self { engine: Engine::sender(options, source.compresses()), source, observer }
    }

    /// Goes on with files once `zterm` has ended well, with no new handshake. Call it first.
    pub fn follow<Z>(&mut self, zterm: &Zterm<Z>) -> Result<(), Error> {
        self.engine.follow(&zterm.engine)
    }

    /// Sends `command` before the next file; a leading `!` means the peer's shell. Unless `wait` is
    /// set, the peer answers before it runs it. One command or message can be pending.
    pub fn send_command(&mut self, command: &[u8], wait: bool) -> Result<(), Error> {
        self.engine.send_command(command, wait)
    }

    /// Sends `text` for the peer's user before the next file (ZSTDERR). Nothing confirms it.
    pub fn send_message(&mut self, text: &[u8]) -> Result<(), Error> {
        self.engine.send_message(text)
    }

    /// Lends the memory for selective resend with another end of this library, before the first
    /// file: 8 KiB to 256 KiB, or none. The session then allocates nothing, and so does not deflate.
    /// Without this call it takes the memory from the heap, if the build has one.
    #[cfg(feature = "full")]
    pub fn use_room(&mut self, room: &'static mut [u8]) -> Result<(), Error> {
        self.engine.use_room(room)
    }

    /// The source.
    pub fn source(&self) -> &S {
        &self.source
    }

    /// The source, to add files to.
    pub fn source_mut(&mut self) -> &mut S {
        &mut self.source
    }
}

impl_session!(Sender<S: Source, O: Observer>, source, answers Upload);

/// The end that receives files.
pub struct Receiver<K, O = ()> {
    engine: Engine<Receiving>,
    sink: K,
    observer: O,
}

impl<K: Sink, O: Observer> Receiver<K, O> {
    /// A receiver into `sink`. With options that cannot work, it has already ended.
    #[inline(always)]
    pub fn new(options: &Options, mut sink: K, observer: O) -> Self {
        sink.begin_batch();
        Self { engine: Engine::receiver(options, sink.converts()), sink, observer }
    }

    /// Goes on with files once `zterm` has ended well, with no new handshake. Call it first.
    pub fn follow<Z>(&mut self, zterm: &Zterm<Z>) -> Result<(), Error> {
        self.engine.follow(&zterm.engine)
    }

    /// Lends the memory for selective resend with another end of this library, before the first
    /// file: 8 KiB to 256 KiB, or none. The session then allocates nothing, and so does not deflate.
    /// Without this call it takes the memory from the heap, if the build has one.
    #[cfg(feature = "full")]
    pub fn use_room(&mut self, room: &'static mut [u8]) -> Result<(), Error> {
        self.engine.use_room(room)
    }

    /// The sink.
    pub fn sink(&self) -> &K {
        &self.sink
    }

    /// The sink.
    pub fn sink_mut(&mut self) -> &mut K {
        &mut self.sink
    }
}

impl_session!(Receiver<K: Sink, O: Observer>, sink, answers Download);

/// Physio-Control's ZTERM mode: messages in both directions at the start of a ZMODEM session.
///
/// It ends well when the host leaves. A [`Sender`] or [`Receiver`] then `follow`s it, to move
/// files or only to close the session. It always speaks the `physio` profile.
pub struct Zterm<O = ()> {
    engine: Engine<Terminal>,
    no_files: (),
    observer: O,
}

impl<O: Observer> Zterm<O> {
    /// The device, which asks for the mode, as [`Role::Sender`]; or the host, which grants it.
    #[inline]
    pub fn new(options: &Options, role: Role, observer: O) -> Self {
        Self { engine: Engine::terminal(options, role), no_files: (), observer }
    }

    /// Sends up to 1,024 bytes; the next must wait for [`Event::ZtermDelivered`](crate::Event).
    /// A device's message given before the first output travels with the request for the mode, and
    /// has 1,012.
    pub fn send_message(&mut self, message: &[u8]) -> Result<(), Error> {
        self.engine.send_message(message)
    }

    /// Ends the mode once the last message is delivered. Only the host can.
    pub fn leave(&mut self) -> Result<(), Error> {
        self.engine.leave()
    }
}

impl_session!(Zterm<O: Observer>, no_files);
