//! Drives the zmodem2 crate with its streaming window fully open.

use std::path::PathBuf;

use zmodem2::{Action, Event, FileInfo, Position};

/// A file's name and content.
pub type File = (String, Vec<u8>);

/// Either end of zmodem2.
pub trait End {
    /// Does all that it can without input, or until `wire` holds `room` bytes. Returns whether the
    /// session is over.
    fn work(&mut self, wire: &mut Vec<u8>, room: usize) -> bool;

    /// Returns how many bytes it took.
    fn submit(&mut self, input: &[u8]) -> usize;

    /// Takes all of `input`, working whenever it stops taking.
    fn feed(&mut self, mut input: &[u8], wire: &mut Vec<u8>) -> bool {
        while !input.is_empty() {
            input = &input[self.submit(input)..];
            if self.work(wire, usize::MAX) {
                return true;
            }
        }
        false
    }
}

/// Sends files from memory.
pub struct Sending<'a> {
    sender: zmodem2::Sender,
    files: &'a [File],
}

impl<'a> Sending<'a> {
    /// A sender of `files`.
    pub fn new(files: &'a [File]) -> Self {
        let mut sending = Self { sender: zmodem2::Sender::new().unwrap(), files };
        sending.sender.set_streaming_window(usize::MAX);
        sending.offer();
        sending
    }

    fn offer(&mut self) {
        match self.files.first() {
            Some((name, data)) => self
                .sender
                .start_file(FileInfo::new(name.as_bytes(), Some(Position::new(data.len() as u32)))),
            None => self.sender.finish(),
        }
        .unwrap();
    }
}

impl End for Sending<'_> {
    fn work(&mut self, wire: &mut Vec<u8>, room: usize) -> bool {
        let mut is_over = false;
        while wire.len() < room {
            match self.sender.poll() {
                Action::WriteWire(bytes) => {
                    wire.extend_from_slice(bytes);
                    let len = bytes.len();
                    self.sender.wire_written(len);
                }
                Action::ReadFile { offset, max_len } => {
                    let rest = &self.files[0].1[offset.get() as usize..];
                    self.sender.submit_file(&rest[..rest.len().min(max_len)]).unwrap();
                }
                Action::Event(Event::FileCompleted) => {
                    self.files = &self.files[1..];
                    self.offer();
                }
                Action::Event(Event::SessionCompleted) => is_over = true,
                Action::Idle => break,
                other => panic!("zmodem2's sender: {other:?}"),
            }
        }
        is_over
    }

    fn submit(&mut self, input: &[u8]) -> usize {
        self.sender.submit_wire(input).unwrap()
    }
}

/// Receives files into memory.
pub struct Receiving {
    receiver: zmodem2::Receiver,
    /// What has arrived.
    pub files: Vec<(PathBuf, Vec<u8>)>,
    /// Room for the next file.
    pub spare: Vec<u8>,
}

impl Receiving {
    /// With `streams` off, it has zmodem2's default buffer, and the sender must wait for each.
    pub fn new(streams: bool) -> Self {
        let receiver = if streams {
            zmodem2::Receiver::with_flow_control(0, true)
        } else {
            zmodem2::Receiver::new()
        };
        Self { receiver: receiver.unwrap(), files: Vec::new(), spare: Vec::new() }
    }
}

impl End for Receiving {
    fn work(&mut self, wire: &mut Vec<u8>, _: usize) -> bool {
        let mut is_over = false;
        loop {
            match self.receiver.poll() {
                Action::WriteWire(bytes) => {
                    wire.extend_from_slice(bytes);
                    let len = bytes.len();
                    self.receiver.wire_written(len);
                }
                Action::WriteFile(bytes) => {
                    self.files.last_mut().unwrap().1.extend_from_slice(bytes);
                    let len = bytes.len();
                    self.receiver.file_written(len).unwrap();
                }
                Action::Event(Event::FileStarted(info)) => {
                    self.files.push((
                        str::from_utf8(info.name).unwrap().into(),
                        std::mem::take(&mut self.spare),
                    ));
                }
                Action::Event(Event::FileCompleted) => {}
                Action::Event(Event::SessionCompleted) => is_over = true,
                Action::Idle => return is_over,
                other => panic!("zmodem2's receiver: {other:?}"),
            }
        }
    }

    fn submit(&mut self, input: &[u8]) -> usize {
        self.receiver.submit_wire(input).unwrap()
    }
}
