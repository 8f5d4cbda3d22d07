//! ZTLZW, against the real `compress`.

use std::process::Command;

use crate::support::*;

/// Runs `data` through ncompress.
fn compress(flags: &[&str], data: &[u8]) -> Vec<u8> {
    let input = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&input, data).unwrap();
    let output =
        Command::new("compress").args(flags).arg("-c").stdin(input.reopen().unwrap()).output();
    let output = output.expect("ncompress is not installed; `make test` installs it");
    // It says 2 when the data did not shrink.
    assert!(matches!(output.status.code(), Some(0 | 2)), "{output:?}");
    output.stdout
}

fn samples() -> Vec<Vec<u8>> {
    let shifting =
        [text_log(150_000), noise(60_000, 1), vec![0; 200_000], text_log(90_000)].concat();
    let around_each_width = (250..=260).chain(765..=785).map(|len| noise(len, 2));
    around_each_width
        .chain([vec![], b"a".to_vec(), b"aaaaaaa".to_vec(), all256(), text_log(9000), shifting])
        .collect()
}

fn our_stream(data: &[u8]) -> Vec<u8> {
    let (mut source, mut stream) = (Compressing::new(source(&[data])), Vec::new());
    assert!(matches!(source.next(true), Next::Lzw(_)));
    while let Chunk::Data(chunk) = source.read(stream.len() as u64).unwrap() {
        stream.extend_from_slice(chunk);
    }
    stream
}

fn receive_stream(stream_bytes: &[u8], change: impl FnOnce(&mut Options)) -> Receiving {
    let mut receiver = receiving(change);
    receiver.say(&[zfile_with([1, 0, 1, 0], b"f\0\0"), stream(stream_bytes, 0)].concat());
    receiver
}

#[test]
fn compress_expands_our_stream() {
    for data in samples() {
        let stream = our_stream(&data);
        assert!(
            stream.starts_with(b"\x1f\x9d\x8c") && compress(&["-d"], &stream) == data,
            "{} bytes",
            data.len()
        );
    }
}

#[test]
fn until_the_table_is_cleared_our_stream_is_that_of_compress_byte_for_byte() {
    for data in samples().into_iter().filter(|data| data.len() < 10_000) {
        assert_eq!(our_stream(&data), compress(&["-b12"], &data));
    }
}

#[test]
fn we_expand_the_stream_of_compress() {
    for data in samples() {
        for width in ["-b10", "-b12", "-b16"] {
            assert!(
                receive_stream(&compress(&[width], &data), |_| {}).received() == [&data],
                "{} bytes, {width}",
                data.len()
            );
        }
    }
}

#[test]
fn a_stream_that_is_not_lzw_fails_the_file() {
    for bytes in [&b"plain text"[..], b"\x1f\x9d", b"\x1f\x9d\x8c\xff\xff\xff", b"\x1f\x9d\x9f"] {
        let mut receiver = receive_stream(bytes, |_| {});
        // The line might be at fault, so it is asked for twice more.
        receiver.say(&stream(bytes, 0).repeat(2));
        assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::Corrupt);
    }
}

#[test]
fn the_size_limit_counts_expanded_bytes() {
    let bomb = our_stream(&vec![0; 20 << 20]);
    let mut receiver = receive_stream(&bomb, |o| o.max_bytes = 100_000);
    assert!(bomb.len() < 100_000);
    assert_eq!(receiver.session.observer().failure(0).kind(), ErrorKind::Limit);
    assert!(receiver.disk().memory.files()[0].data.len() <= 100_000);
}

#[test]
fn errors_in_mid_file_recover_and_offsets_count_the_compressed_stream() {
    let data = text_log(300_000);
    let line =
        Line { faults: Faults { flip: 3e-4, ..Faults::default() }, ..serial(115_200, 0.004) };
    let mut pair = Pair::with(&[&data], line, |o| o.compress = Compress::Lzw, |_| {});
    let [sent, _] = pair.tap();
    pair.delivers(&[&data]);
    assert!(headers(&sent.frames()).contains(&(T::ZEOF, our_stream(&data).len() as u32)));
    for log in [pair.sender.observer(), pair.receiver.observer()] {
        assert!(log.retries() > 10 && log.bytes == [300_000]);
    }
}

#[test]
fn a_compressed_file_can_be_read_again_from_its_start() {
    let mut source = Compressing::new(source(&[&noise(3 << 20, 1)]));
    source.next(true);
    let mut read = |offset| {
        if let Ok(Chunk::Data(data)) = source.read(offset) {
            data[..100].to_vec()
        } else {
            panic!("no data")
        }
    };
    let first = read(5);
    read(3 << 20);
    assert_eq!(read(5), first);
}

#[test]
fn a_text_log_crosses_the_line_at_least_two_and_a_half_times_as_fast() {
    let data = text_log(200_000);
    let [plain, compressed] = [Compress::None, Compress::Lzw].map(|compress| {
        let sending = |o: &mut Options| (o.compress, o.deflate) = (compress, false);
        let mut pair = Pair::with(&[&data], serial(115_200, 0.004), sending, |_| {});
        pair.delivers(&[&data]);
        pair.elapsed()
    });
    println!("{plain:.1} s plain, {compressed:.1} s compressed");
    assert!(plain / compressed >= 2.5);
}

#[test]
fn a_stream_that_is_longer_than_its_file_is_within_a_limit_that_the_file_is() {
    let data = noise(100_000, 1);
    Pair::with(
        &[&data],
        Line::default(),
        |o| o.compress = Compress::Lzw,
        |o| o.max_bytes = 100_000,
    )
    .delivers(&[&data]);
}
