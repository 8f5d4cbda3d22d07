//! What the tests share: files, an event log, a pair of sessions, and a scripted peer.

#![allow(dead_code, unused_imports, reason = "each test program uses a part of it")]

use std::time::Duration;

pub use zmodem_core::files::*;
pub use zmodem_core::sim::{Faults, Line, Sim};
use zmodem_core::wire::{Decoder, Escaper, SubpacketWriter, Token};
pub use zmodem_core::wire::{Encoding, FrameEnd, FrameType as T, Header};
pub use zmodem_core::*;

pub const CANCEL: &[u8] =
    b"\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08\x08\x08\x08\x08\x08";
/// lrz's ZRINIT flags: full duplex, overlapped I/O, CRC-32.
pub const RZ: u8 = 0x23;

pub fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut data = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut data);
    data
}

pub fn all256() -> Vec<u8> {
    (0..=255).cycle().take(64 << 10).collect()
}

pub fn text_log(len: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(7);
    let messages = [
        "link up",
        "sensor reading accepted",
        "retrying request",
        "buffer flushed to disk",
        "heartbeat ok",
    ];
    let lines = (0..).flat_map(|line: u32| {
        let (level, message) =
            (["INFO", "INFO", "DEBUG", "WARN"][random.usize(..4)], messages[random.usize(..5)]);
        let (minute, second) = (line / 600 % 60, line / 10 % 60);
        format!(
            "2026-03-01 12:{minute:02}:{second:02}.{:03} {level:5} device[{}]: {message} id={}\n",
            random.u32(..1000),
            random.u8(..4),
            random.u16(..500)
        )
        .into_bytes()
    });
    lines.take(len).collect()
}

pub fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

pub fn serial(baud: u64, round_trip: f64) -> Line {
    Line { rate: baud / 10, delay: seconds(round_trip / 2.0), ..Line::default() }
}

pub fn kind(result: Option<Result<(), Error>>) -> ErrorKind {
    result.expect("the session has not ended").expect_err("the session succeeded").kind()
}

pub fn contains(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}

pub fn source(files: &[&[u8]]) -> FileSource {
    let mut source = FileSource::new();
    for (index, data) in files.iter().enumerate() {
        source.add_bytes(format!("f{index}").as_bytes(), data.to_vec());
    }
    source
}

/// Records events, and gives set replies.
#[derive(Default)]
pub struct Log {
    pub offers: Vec<Vec<u8>>,
    pub progress: Vec<Progress>,
    pub outcomes: Vec<Outcome>,
    pub bytes: Vec<u64>,
    pub stored_as: Vec<Option<String>>,
    /// Every other event, as `Debug` shows it, with its bytes as text.
    pub others: Vec<String>,
    pub to_offer: Reply,
    pub to_other: Reply,
    pub never_skips: bool,
}

impl Log {
    pub fn retries(&self) -> u32 {
        self.progress.iter().map(|progress| progress.retries).max().unwrap_or(0)
    }

    pub fn failure(&self, index: usize) -> Error {
        match self.outcomes[index] {
            Outcome::Failed(error) => error,
            other => panic!("file {index} did not fail: {other:?}"),
        }
    }
}

impl Observer for Log {
    fn may_skip_offers(&self) -> bool {
        !self.never_skips
    }

    fn event(&mut self, event: Event<'_>) -> Reply {
        let other = match event {
            Event::Offer(offer) => {
                assert_eq!(self.offers.len(), self.outcomes.len(), "an offer while a file is open");
                self.offers.push(offer.info.name.to_vec());
                return self.to_offer;
            }
            Event::Progress(progress) => {
                self.progress.push(*progress);
                return Reply::Continue;
            }
            Event::Finished { outcome, bytes, stored_as, .. } => {
                self.outcomes.push(*outcome);
                self.bytes.push(bytes);
                self.stored_as.push(stored_as.map(|name| String::from_utf8_lossy(name).into()));
                assert_eq!(self.offers.len(), self.outcomes.len(), "an outcome without an offer");
                return Reply::Continue;
            }
            Event::Message(text) => format!("Message {}", Printable(text)),
            Event::Command(text) => format!("Command {}", Printable(text)),
            Event::ZtermMessage(text) => format!("ZtermMessage {}", Printable(text)),
            other => format!("{other:?}"),
        };
        self.others.push(other);
        self.to_other
    }
}

/// A memory sink that fails where it is told to.
#[derive(Default)]
pub struct Disk {
    pub memory: MemorySink,
    pub refuses: Option<Vec<u8>>,
    pub full_at: Option<u64>,
    pub close_fails: bool,
    pub write_once: bool,
    /// The open file's length at the last flush.
    pub flushed: usize,
}

pub const ENOSPC: i32 = 28;

fn disk_error() -> Error {
    Error::from(ErrorKind::File).with_os_error(ENOSPC)
}

impl Sink for Disk {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        if self.refuses.as_deref() == Some(offer.info.name) {
            Err(disk_error())
        } else {
            self.memory.open(offer)
        }
    }
    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        let is_full = self.full_at.is_some_and(|room| offset + data.len() as u64 > room);
        if is_full { Err(disk_error()) } else { self.memory.write(offset, data) }
    }
    fn flush(&mut self) -> Result<(), Error> {
        self.flushed = self.memory.files().last().unwrap().data.len();
        Ok(())
    }
    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        if self.write_once {
            Err(ErrorKind::CannotRewind.into())
        } else {
            self.memory.rewind(offset)
        }
    }
    fn close(&mut self, whole: bool) -> Result<(), Error> {
        if self.close_fails { Err(disk_error()) } else { self.memory.close(whole) }
    }
    fn free_space(&mut self) -> Option<u64> {
        self.full_at
    }
}

/// Our sender and our receiver on a simulated line.
pub struct Pair<K = Disk, S = FileSource> {
    pub sender: Sender<Compressing<S>, Log>,
    pub receiver: Receiver<Converting<K>, Log>,
    pub sim: Sim,
}

impl Pair {
    pub fn new(files: &[&[u8]], line: Line) -> Self {
        Self::with(files, line, |_| {}, |_| {})
    }

    pub fn with(
        files: &[&[u8]],
        line: Line,
        sending: impl FnOnce(&mut Options),
        receiving: impl FnOnce(&mut Options),
    ) -> Self {
        Self::of(source(files), Disk::default(), line, &options(sending), &options(receiving))
    }
}

impl<S: Source> Pair<Disk, S> {
    pub fn disk(&mut self) -> &mut Disk {
        self.receiver.sink_mut().inner_mut()
    }

    pub fn received(&self) -> Vec<&[u8]> {
        let files = self.receiver.sink().inner().memory.files();
        files.iter().filter(|file| file.whole).map(|file| &*file.data).collect()
    }

    /// Runs to the end, and checks that exactly `files` arrived.
    #[track_caller]
    pub fn delivers(&mut self, files: &[&[u8]]) {
        self.succeeds();
        assert!(self.received() == files, "the files differ");
    }
}

impl<K: Sink, S: Source> Pair<K, S> {
    pub fn of(source: S, sink: K, line: Line, sending: &Options, receiving: &Options) -> Self {
        let sender = Sender::new(sending, Compressing::new(source), Log::default());
        let receiver = Receiver::new(receiving, Converting::new(sink, receiving), Log::default());
        Self { sender, receiver, sim: Sim::new(line) }
    }

    /// Leaves the receiver no room for a numbered stream, so that files go in ZDATA frames.
    #[cfg(feature = "full")]
    pub fn in_frames(mut self) -> Self {
        self.receiver.use_room(&mut []).unwrap();
        self
    }

    pub fn run(&mut self) {
        self.sim.run(&mut self.sender, &mut self.receiver);
    }

    pub fn run_for(&mut self, span: f64) {
        self.sim.run_for(&mut self.sender, &mut self.receiver, seconds(span));
    }

    /// Runs in steps of a millisecond at most.
    pub fn run_until(&mut self, done: impl Fn(&Self) -> bool) {
        while !done(self) {
            let until = Instant::from_micros(self.sim.now().as_micros() + 1000);
            assert!(self.sim.step(&mut self.sender, &mut self.receiver, until), "it ended first");
        }
    }

    #[track_caller]
    pub fn succeeds(&mut self) {
        self.run();
        assert_eq!((self.sender.result(), self.receiver.result()), (Some(Ok(())), Some(Ok(()))));
    }

    pub fn elapsed(&self) -> f64 {
        self.sim.elapsed().as_secs_f64()
    }

    /// Keeps a copy of all that each end writes: the sender's, then the receiver's.
    pub fn tap(&mut self) -> [Tap; 2] {
        [&mut self.sim.forward, &mut self.sim.back].map(|way| {
            let tap = Tap::default();
            let copy = tap.clone();
            way.edit = Some(Box::new(move |data, _| copy.0.borrow_mut().extend_from_slice(data)));
            tap
        })
    }
}

#[derive(Clone, Default)]
pub struct Tap(std::rc::Rc<std::cell::RefCell<Vec<u8>>>);

impl Tap {
    pub fn bytes(&self) -> Vec<u8> {
        self.0.borrow().clone()
    }

    pub fn frames(&self) -> Vec<Frame> {
        frames(&self.bytes())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Frame {
    Header(Header),
    Data(Vec<u8>, FrameEnd),
    Damaged,
    Cancel,
    Stray(FrameEnd),
}

fn decode_into(
    decoder: &mut Decoder,
    buffer: &mut [u8],
    mut bytes: &[u8],
    frames: &mut Vec<Frame>,
) {
    while !bytes.is_empty() {
        let (used, token) = decoder.decode(bytes, buffer);
        bytes = &bytes[used..];
        frames.extend(token.and_then(|token| match token {
            Token::Header(header) => Some(Frame::Header(header)),
            Token::Subpacket { len, end } => Some(Frame::Data(buffer[..len].to_vec(), end)),
            Token::Damaged(_) => Some(Frame::Damaged),
            Token::Cancel => Some(Frame::Cancel),
            Token::Stray(end) => Some(Frame::Stray(end)),
            _ => None,
        }));
    }
}

pub fn frames(bytes: &[u8]) -> Vec<Frame> {
    let mut frames = Vec::new();
    decode_into(&mut Decoder::new(), &mut [0; 8192], bytes, &mut frames);
    frames
}

pub fn headers(frames: &[Frame]) -> Vec<(T, u32)> {
    let header = |frame: &Frame| {
        if let Frame::Header(header) = frame { Some((header.kind, header.value())) } else { None }
    };
    frames.iter().filter_map(header).collect()
}

pub fn kinds(frames: &[Frame]) -> Vec<T> {
    headers(frames).into_iter().map(|(kind, _)| kind).collect()
}

/// The length and the ending of each subpacket after the first ZDATA.
pub fn subpackets(frames: &[Frame]) -> Vec<(usize, FrameEnd)> {
    let in_file = frames
        .iter()
        .skip_while(|frame| !matches!(frame, Frame::Header(header) if header.kind == T::ZDATA));
    in_file
        .filter_map(|frame| {
            if let Frame::Data(data, end) = frame { Some((data.len(), *end)) } else { None }
        })
        .collect()
}

pub fn encode(header: Header) -> Vec<u8> {
    header.encode(&mut Escaper::new(Escape::Standard)).to_vec()
}

pub fn hex(kind: T, value: u32) -> Vec<u8> {
    encode(Header::new(kind, value))
}

pub fn bin(kind: T, value: u32) -> Vec<u8> {
    encode(Header::new(kind, value).encoded_as(Encoding::Bin32))
}

pub fn zrinit(flags: u8, buffer: u16) -> Vec<u8> {
    hex(T::ZRINIT, u32::from(flags) << 24 | u32::from(buffer))
}

pub fn subpacket_as(encoding: Encoding, data: &[u8], end: FrameEnd) -> Vec<u8> {
    let (mut writer, mut escaper) =
        (SubpacketWriter::new(encoding), Escaper::new(Escape::Standard));
    let mut output = vec![0; 6 * data.len() + 8];
    let (read, written) = writer.write(&mut escaper, data, &mut output);
    assert_eq!(read, data.len());
    [&output[..written], &writer.finish(&mut escaper, end)].concat()
}

pub fn subpacket(data: &[u8], end: FrameEnd) -> Vec<u8> {
    subpacket_as(Encoding::Bin32, data, end)
}

pub fn zfile_with(flags: [u8; 4], info: &[u8]) -> Vec<u8> {
    [bin(T::ZFILE, u32::from_be_bytes(flags)), subpacket(info, FrameEnd::ZCRCW)].concat()
}

pub fn zfile(name: &str, size: usize) -> Vec<u8> {
    zfile_with([0; 4], format!("{name}\0{size}\0").as_bytes())
}

/// ZDATA, the subpackets of `data` from `offset` on, and ZEOF, each as a write of its own.
pub fn stream_as(encoding: Encoding, data: &[u8], offset: usize) -> Vec<Vec<u8>> {
    let header = |kind, value: usize| encode(Header::new(kind, value as u32).encoded_as(encoding));
    let mut writes = vec![header(T::ZDATA, offset)];
    writes.extend(
        data[offset..].chunks(1024).map(|chunk| subpacket_as(encoding, chunk, FrameEnd::ZCRCG)),
    );
    writes.extend([subpacket_as(encoding, &[], FrameEnd::ZCRCE), header(T::ZEOF, data.len())]);
    writes
}

pub fn stream(data: &[u8], offset: usize) -> Vec<u8> {
    stream_as(Encoding::Bin32, data, offset).concat()
}

pub fn bin16(kind: T, value: u32) -> Vec<u8> {
    encode(Header::new(kind, value).encoded_as(Encoding::Bin16))
}

pub fn frame16(kind: T, value: u32, data: &[u8], end: FrameEnd) -> Vec<u8> {
    [bin16(kind, value), subpacket_as(Encoding::Bin16, data, end)].concat()
}

pub fn physio(options: &mut Options) {
    options.profile = Profile::Physio;
}

pub const PHYSIO_CANCEL: &[u8] =
    b"\x18\x18\x18\x18\x18\x18\x18\x18\x18\x18\x08\x08\x08\x08\x08\x08\x08\x08\x08\x08";

pub fn physio_offer() -> Vec<u8> {
    frame16(T::ZFILE, 0x0104 << 16, b"ab120001\x008 0 0 0 1 8\0", FrameEnd::ZCRCW)
}

/// One of our sessions, with the test as its peer.
pub struct Script<S> {
    pub session: S,
    pub now: u64,
    /// All that the session has written, and all that it has not used.
    pub output: Vec<u8>,
    pub unused: Vec<u8>,
    pub signals: Vec<(Signal, usize)>,
    decoder: Decoder,
    buffer: Vec<u8>,
}

pub type Receiving<K = Disk> = Script<Receiver<Converting<K>, Log>>;
pub type Sending<S = FileSource> = Script<Sender<S, Log>>;

/// A receiver that has sent its first header.
pub fn receiving(change: impl FnOnce(&mut Options)) -> Receiving {
    receiving_into(Disk::default(), &options(change))
}

pub fn receiving_into<K: Sink>(sink: K, options: &Options) -> Receiving<K> {
    Script::started(Receiver::new(options, Converting::new(sink, options), Log::default()))
}

/// A sender that has sent its invitation.
pub fn sending(files: &[&[u8]], change: impl FnOnce(&mut Options)) -> Sending {
    Script::started(Sender::new(&options(change), source(files), Log::default()))
}

impl Receiving {
    pub fn disk(&mut self) -> &mut Disk {
        self.session.sink_mut().inner_mut()
    }

    pub fn received(&self) -> Vec<&[u8]> {
        let files = self.session.sink().inner().memory.files();
        files.iter().filter(|file| file.whole).map(|file| &*file.data).collect()
    }
}

impl<S: Session> Script<S> {
    pub fn new(session: S) -> Self {
        Self {
            session,
            now: 0,
            output: Vec::new(),
            unused: Vec::new(),
            signals: Vec::new(),
            decoder: Decoder::new(),
            buffer: vec![0; 8192],
        }
    }

    pub fn started(session: S) -> Self {
        let mut script = Self::new(session);
        script.take();
        script
    }

    pub fn instant(&self) -> Instant {
        Instant::from_micros(self.now)
    }

    pub fn elapsed(&self) -> f64 {
        self.now as f64 / 1e6
    }

    /// Takes up to `room` bytes of output.
    pub fn take_some(&mut self, room: usize) -> Vec<Frame> {
        let (mut output, mut frames) = (vec![0; room], Vec::new());
        self.signals.extend(self.session.take_signal().map(|signal| (signal, self.output.len())));
        let count = self.session.take_output(self.instant(), &mut output);
        decode_into(&mut self.decoder, &mut self.buffer, &output[..count], &mut frames);
        self.output.extend_from_slice(&output[..count]);
        frames
    }

    pub fn take(&mut self) -> Vec<Frame> {
        let mut frames = Vec::new();
        loop {
            let before = self.output.len();
            frames.extend(self.take_some(4096));
            if self.output.len() == before {
                return frames;
            }
        }
    }

    pub fn feed(&mut self, input: &[u8]) {
        let used = self.session.feed(self.instant(), input);
        self.unused.extend_from_slice(&input[used..]);
    }

    /// Feeds `input`, and returns the answer.
    pub fn say(&mut self, input: &[u8]) -> Vec<Frame> {
        self.feed(input);
        self.take()
    }

    pub fn ask(&mut self, input: &[u8]) -> Vec<(T, u32)> {
        headers(&self.say(input))
    }

    /// Stays silent for `span` seconds, or until the session ends.
    pub fn wait(&mut self, span: f64) -> Vec<Frame> {
        let (until, mut frames) = (self.now + (span * 1e6) as u64, self.take());
        while let (Some(deadline), true) = (self.session.deadline(), self.now < until) {
            self.now = deadline.as_micros().clamp(self.now + 1, until);
            frames.extend(self.take());
        }
        frames
    }

    /// All that the caller gets back after the end.
    pub fn handed_back(&self) -> Vec<u8> {
        [self.session.leftover(), &self.unused].concat()
    }
}
