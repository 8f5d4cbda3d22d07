//! Benchmarks that need no second process. Each checks its file and prints one number.
//!
//! - `core MIB`, `zmodem2 MIB`: seconds for both ends in one thread.
//! - `far MIB`: the share of a simulated 10 MB/s line with a 100 ms round trip.
//! - `noisy MIB`: the same for 921600 baud, 200 ms and 1 error in 10,000 bytes.
//! - `memory MIB`: the peak resident KiB, with a generated source and a hashing sink.
//! - `slow MIB`: the same on that noisy line, with data that is deflated.

use std::time::Duration;

use zmodem_core::sim::{Faults, Line, Sim};
use zmodem_core::wire::crc32;
use zmodem_core::*;
use zmodem_trials::{End, Receiving, Sending};

const BATCH: usize = 64 << 10;

/// A file of `size` bytes that repeats `data`.
struct Repeating<'a> {
    data: &'a [u8],
    size: u64,
    offered: bool,
}

impl Source for Repeating<'_> {
    fn next(&mut self, _: bool) -> Next<'_> {
        let mut info = FileInfo::new(b"file");
        info.size = Some(self.size);
        if std::mem::replace(&mut self.offered, true) { Next::End } else { Next::File(info) }
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        let rest = &self.data[(offset % self.data.len() as u64) as usize..];
        let len = rest.len().min((self.size - offset) as usize);
        Ok(if len == 0 { Chunk::End } else { Chunk::Data(&rest[..len]) })
    }
}

struct Calling<F>(F);

impl<F: FnMut(&[u8])> Sink for Calling<F> {
    fn open(&mut self, _: &Offer<'_>) -> Result<Answer, Error> {
        Ok(Answer::Accept)
    }

    fn write(&mut self, _: u64, data: &[u8]) -> Result<(), Error> {
        self.0(data);
        Ok(())
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        assert!(whole);
        Ok(())
    }
}

/// Sends `size` bytes to `store`, directly or on a simulated line, and returns the seconds taken.
fn transfer(data: &[u8], size: u64, line: Option<Line>, store: impl FnMut(&[u8])) -> f64 {
    let mut sender = Sender::new(&Options::default(), Repeating { data, size, offered: false }, ());
    let mut receiver = Receiver::new(&Options::default(), Calling(store), ());
    let (began, mut wire) = (std::time::Instant::now(), vec![0; BATCH]);
    let mut sim = line.map(Sim::new);
    if let Some(sim) = &mut sim {
        sim.run(&mut sender, &mut receiver);
    }
    while receiver.result().is_none() {
        let now = Instant::from_micros(began.elapsed().as_micros() as u64);
        let count = sender.take_output(now, &mut wire);
        receiver.feed(now, &wire[..count]);
        let count = receiver.take_output(now, &mut wire);
        sender.feed(now, &wire[..count]);
    }
    assert_eq!(receiver.result(), Some(Ok(())));
    sim.map_or(began.elapsed(), |sim| sim.elapsed()).as_secs_f64()
}

fn with_zmodem2(files: &[zmodem_trials::File], copy: &mut Vec<u8>) -> f64 {
    let (mut sending, mut receiving) = (Sending::new(files), Receiving::new(true));
    receiving.spare = std::mem::take(copy);
    let (began, mut forward, mut back) = (std::time::Instant::now(), Vec::new(), Vec::new());
    loop {
        sending.work(&mut forward, BATCH);
        if receiving.feed(&forward, &mut back) {
            break;
        }
        forward.clear();
        back.drain(..sending.submit(&back));
    }
    *copy = receiving.files.remove(0).1;
    began.elapsed().as_secs_f64()
}

fn noise(len: usize) -> Vec<u8> {
    let mut data = vec![0; len];
    fastrand::Rng::with_seed(1).fill(&mut data);
    data
}

fn peak_kib(size: u64, line: Option<Line>) -> f64 {
    let data: Vec<u8> = noise(65_521).iter().map(|byte| b' ' + byte % 32).collect();
    let mut crc = 0;
    transfer(&data, size, line, |piece| crc = crc32(crc, piece));
    let pieces =
        (0..size).step_by(data.len()).map(|at| &data[..data.len().min((size - at) as usize)]);
    assert_eq!(crc, pieces.fold(0, crc32));
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.split_whitespace().skip_while(|&word| word != "VmHWM:").nth(1).unwrap().parse().unwrap()
}

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let size = arguments[2].parse::<u64>().unwrap() << 20;
    let noisy = Line {
        rate: 92_160,
        delay: Duration::from_millis(100),
        faults: Faults { flip: 1e-4, ..Faults::default() },
        ..Line::default()
    };
    if let name @ ("memory" | "slow") = &*arguments[1] {
        return println!("{}", peak_kib(size, (name == "slow").then_some(noisy)));
    }
    let files = [(String::from("file"), noise(size as usize))];
    let data = &files[0].1;
    // Touched first, so that neither side is timed on page faults.
    let mut copy = vec![1; data.len()];
    copy.clear();
    let far = Line {
        rate: 10_000_000,
        delay: Duration::from_millis(50),
        queue: 1 << 16,
        ..Line::default()
    };
    let figure = match &*arguments[1] {
        "core" => transfer(data, size, None, |piece| copy.extend_from_slice(piece)),
        name @ ("far" | "noisy") => {
            let line = if name == "far" { far } else { noisy };
            let took = transfer(data, size, Some(line), |piece| copy.extend_from_slice(piece));
            size as f64 / line.rate as f64 / took
        }
        "zmodem2" => with_zmodem2(&files, &mut copy),
        other => panic!("no benchmark is called {other}"),
    };
    assert!(copy == *data);
    println!("{figure}");
}
