//! Any LZW stream expands or fails within the limit, and any data survives compression.

#![no_main]

use zmodem_core::files::{Compressing, Converting, FileSource, MemorySink};
use zmodem_core::{Chunk, Error, FileInfo, Offer, Options, Sink, Source};

fn expand(stream: &[u8], text: bool) -> Result<Vec<u8>, Error> {
    let mut sink = Converting::new(MemorySink::with_limit(1 << 20), &Options::default());
    let mut offer = Offer::from(FileInfo::new(b"f"));
    (offer.lzw, offer.text) = (true, text);
    sink.open(&offer)?;
    sink.write(0, stream)?;
    sink.close(true)?;
    Ok(sink.inner().files()[0].data.clone())
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let _ = expand(&[b"\x1f\x9d", data].concat(), true);

    let (mut files, mut stream) = (FileSource::new(), Vec::new());
    files.add_bytes(b"f", data.to_vec());
    let mut source = Compressing::new(files);
    source.next(true);
    while let Ok(Chunk::Data(chunk)) = source.read(stream.len() as u64) {
        stream.extend_from_slice(chunk);
    }
    assert_eq!(expand(&stream, false).as_deref(), Ok(data));
});
