//! Holds the models of `rz` and `sz` to the real programs.
//!
//! Each script is said to the model and then to the program, a step at a time. Their answers to
//! each step must be the same, and so must their exit status and what they store.

use std::cell::RefCell;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::rc::Rc;

use zmodem_core::sim::End;

use crate::peers::wire::{self, Token};
use crate::peers::{Outgoing, Process, Program, Switches};
use crate::shelf::Shelf;
use crate::support::FrameEnd::*;
use crate::support::*;
use crate::transcript::{Piece, Reader, describe};

type Script = Vec<Vec<u8>>;

/// Clears what differs from run to run: a file's date, and the leftover bytes in some headers.
fn essence(mut piece: Piece) -> Piece {
    match &mut piece {
        Piece::Header(header) if matches!(header.kind, wire::ZSKIP | wire::ZNAK) => {
            header.value = 0
        }
        Piece::Subpacket { frame, data, .. } if frame.kind == wire::ZFILE => {
            data.truncate(data.iter().position(|&byte| byte == b' ').unwrap());
        }
        _ => {}
    }
    piece
}

/// What the model says at its start and after each step, and whether it then exits with status 0.
fn answers_of(mut model: Process, script: &Script) -> (Vec<Vec<Piece>>, bool) {
    let now = Instant::default();
    let mut reader = Reader::new(false);
    let mut answer = |step: &[u8]| {
        model.hear(now, step);
        let mut pieces = Vec::new();
        let mut output = [0; 4096];
        while let count @ 1.. = model.speak(now, &mut output) {
            pieces.extend(reader.read(&output[..count]).into_iter().map(essence));
        }
        pieces
    };
    let answers = [Vec::new()].iter().chain(script).map(|step| answer(step)).collect();
    (answers, model.succeeded().expect("the script ends before the model does"))
}

#[track_caller]
fn agrees(model: Process, command: &str, folder: &Path, script: &Script) {
    let (answers, succeeds) = answers_of(model, script);
    let (mut near, far) = UnixStream::pair().unwrap();
    near.set_read_timeout(Some(seconds(8.0))).unwrap();
    let mut words = command.split(' ');
    let mut program = Command::new(words.next().unwrap())
        .args(words)
        .current_dir(folder)
        .stdin(OwnedFd::from(far.try_clone().unwrap()))
        .stdout(OwnedFd::from(far))
        .stderr(Stdio::null())
        .spawn()
        .expect("lrzsz is not installed");
    let mut reader = Reader::new(false);
    for (index, (step, expected)) in [Vec::new()].iter().chain(script).zip(answers).enumerate() {
        near.write_all(step).unwrap();
        let mut pieces = Vec::new();
        let mut byte = [0];
        while pieces.len() < expected.len() && matches!(near.read(&mut byte), Ok(1)) {
            pieces.extend(reader.read(&byte).into_iter().map(essence));
        }
        let [real, model] =
            [&pieces, &expected].map(|it| it.iter().map(describe).collect::<Vec<_>>());
        assert!(
            pieces == expected,
            "at step {index} of `{command}`\n{real:?}\nbut the model:\n{model:?}"
        );
    }
    let mut rest = Vec::new();
    let _ = near.read_to_end(&mut rest);
    let surplus = reader.read(&rest);
    assert!(surplus.iter().all(|piece| *piece == Piece::Other(Token::Cancel)), "{surplus:?}");
    drop(near);
    assert_eq!(program.wait().unwrap().success(), succeeds, "the status of `{command}`");
}

/// Returns what both stored as `f`.
#[track_caller]
fn rz_agrees(switches: Switches, part: &[u8], script: Script) -> Option<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let shelf = Shelf::default();
    if !part.is_empty() {
        std::fs::write(folder.path().join("f"), part).unwrap();
        shelf.put_part(b"f", part.into());
    }
    let command = if switches.escape { "rz -q -e" } else { "rz -q" };
    agrees(Program::Lrzsz.receive(switches, shelf.clone()), command, folder.path(), &script);
    let stored = std::fs::read(folder.path().join("f")).ok();
    assert_eq!(shelf.has_whole(b"f", |data| Some(data) == stored.as_deref()), stored.is_some());
    stored
}

#[track_caller]
fn sz_agrees(command: &str, switches: Switches, size: usize, script: Script) {
    let folder = tempfile::tempdir().unwrap();
    let data = noise(size, 1);
    std::fs::write(folder.path().join("f"), &data).unwrap();
    let file = Outgoing { name: "f".into(), data: Rc::new(RefCell::new(data)) };
    agrees(Program::Lrzsz.send(switches, vec![file]), command, folder.path(), &script);
}

fn frame(offset: u32, subpackets: &[(&[u8], FrameEnd)]) -> Vec<u8> {
    let subpackets = subpackets.iter().flat_map(|(data, end)| subpacket(data, *end));
    bin(T::ZDATA, offset).into_iter().chain(subpackets).collect()
}

fn damaged(data: &[u8]) -> Vec<u8> {
    let mut bytes = subpacket(data, ZCRCG);
    bytes[0] ^= 1;
    bytes
}

fn ending(size: u32) -> Script {
    vec![bin(T::ZEOF, size), hex(T::ZFIN, 0), b"OO".into()]
}

#[test]
fn rz_greets_acknowledges_and_recovers_as_its_model_does() {
    let script = vec![
        hex(T::ZRQINIT, 0),
        bin(T::ZFREECNT, 0),
        [bin(T::ZSINIT, 0), subpacket(b"\0", ZCRCW)].concat(),
        [bin(T::ZFILE, 0), subpacket(b"f\0", ZCRCE)].concat(),
        bin(T::ZEOF, 0),
        zfile("f", 12),
        zfile("f", 12),
        frame(0, &[(b"ab", ZCRCQ), (b"cd", ZCRCG), (b"ef", ZCRCW)]),
        [frame(6, &[]), damaged(b"gh"), subpacket(b"ij", ZCRCQ)].concat(),
        subpacket(b"", ZCRCW),
        frame(2, &[(b"cd", ZCRCE)]),
        bin(T::ZEOF, 12),
        frame(6, &[(b"ghijkl", ZCRCE)]),
    ];
    let stored = rz_agrees(Switches::NONE, b"", [script, ending(12)].concat());
    assert_eq!(stored.unwrap(), b"abcdefghijkl");
}

#[test]
fn rz_stores_a_wrong_file_after_a_lost_subpacket_as_its_model_does() {
    let script = vec![
        zfile("f", 6),
        [frame(0, &[(b"cd", ZCRCG)]), damaged(b"ef")].concat(),
        frame(2, &[(b"cdef", ZCRCE)]),
    ];
    let stored = rz_agrees(Switches::NONE, b"", [script, ending(6)].concat());
    assert_eq!(stored.unwrap(), b"cdcdef");
}

#[test]
fn rz_saves_data_that_comes_early_as_its_model_does() {
    let script = vec![
        zfile("f", 6),
        frame(2, &[(b"cd", ZCRCE)]),
        frame(0, &[(b"ab", ZCRCW)]),
        frame(2, &[(b"cd", ZCRCE)]),
        frame(4, &[(b"ef", ZCRCE)]),
    ];
    let stored = rz_agrees(Switches::NONE, b"", [script, ending(6)].concat());
    assert_eq!(stored.unwrap(), b"abcdef");
}

#[test]
fn rz_resumes_and_drops_bare_control_characters_as_its_model_does() {
    let data = [b'x'; 1500];
    let offer = zfile_with([3, 0, 0, 0], b"f\x001500\0");
    let script = vec![offer, frame(1024, &[(&data[1024..], ZCRCE)])];
    let stored = rz_agrees(Switches::NONE, &data[..1400], [script, ending(1500)].concat());
    assert_eq!(stored.unwrap(), data);

    let writer = wire::Writer { escapes_controls: true, variable: false };
    let escaped = |kind, value, data: &[u8], end| {
        let mut bytes = Vec::new();
        writer.header(wire::Form::Crc32, kind, value, &mut bytes);
        writer.subpacket(wire::Form::Crc32, data, end, &mut bytes);
        bytes
    };
    let mut noisy = escaped(wire::ZDATA, 0, b"ab", wire::ZCRCW);
    noisy.insert(noisy.windows(2).position(|pair| pair == b"ab").unwrap(), b'\n');
    let script = vec![escaped(wire::ZFILE, 0, b"f\0", wire::ZCRCW), noisy, hex(T::ZEOF, 2)];
    let switches = Switches { escape: true, ..Switches::NONE };
    assert_eq!(rz_agrees(switches, b"", [&script, &ending(2)[1..]].concat()).unwrap(), b"ab");
}

#[test]
fn rz_gives_up_as_its_model_does() {
    let errors = vec![[frame(0, &[]), damaged(b"ab")].concat(); 21];
    for fatal in [vec![hex(T::ZFIN, 0)], vec![b"*\x18C\x18i".into()], errors] {
        assert_eq!(rz_agrees(Switches::NONE, b"", [vec![zfile("f", 2)], fatal].concat()), None);
    }
}

#[test]
fn sz_offers_rewinds_and_ends_as_its_model_does() {
    let script = vec![
        hex(T::ZCHALLENGE, 77),
        zrinit(RZ, 256),
        hex(T::ZNAK, 0),
        hex(T::ZCRC, 1000),
        hex(T::ZCRC, 0),
        hex(T::ZRPOS, 100),
        hex(T::ZNAK, 0),
        hex(T::ZACK, 3000),
        hex(T::ZRPOS, 500),
        hex(T::ZACK, 7),
        hex(T::ZACK, 1524),
        zrinit(RZ, 0),
        zrinit(RZ, 0),
        hex(T::ZFIN, 0),
    ];
    sz_agrees("sz -q f", Switches::NONE, 3000, script);
}

#[test]
fn sz_keeps_its_window_and_takes_a_skip_for_success_as_its_model_does() {
    let switches = Switches { window: Some(1024), ..Switches::NONE };
    let script = vec![
        zrinit(RZ, 0),
        hex(T::ZRPOS, 0),
        hex(T::ZACK, 512),
        hex(T::ZRPOS, 768),
        hex(T::ZSKIP, 0),
        hex(T::ZFIN, 0),
    ];
    sz_agrees("sz -q -w 1024 f", switches, 3000, script);
}

#[test]
fn sz_escapes_sends_an_empty_file_and_fails_as_its_model_does() {
    let switches = Switches { escape: true, crc16: true, resume: true, window: None };
    let script = vec![zrinit(RZ, 0), hex(T::ZACK, 1), hex(T::ZRPOS, 0), hex(T::ZABORT, 0)];
    sz_agrees("sz -q -e -o -r f", switches, 0, script);
}
