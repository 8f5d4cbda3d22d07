//! Raw deflate (RFC 1951), a record at a time. It needs the heap; without one there is none.

#[cfg(feature = "std")]
pub use with_heap::{Deflater, Inflater};
#[cfg(not(feature = "std"))]
pub use without_heap::{Deflater, Inflater};

#[cfg(feature = "std")]
mod with_heap {
    use std::boxed::Box;
    use std::vec::Vec;

    use miniz_oxide::deflate::core::{
        CompressorOxide, TDEFLFlush, TDEFLStatus, compress_to_output,
    };
    use miniz_oxide::inflate::stream::{InflateState, inflate};
    use miniz_oxide::{DataFormat, MZError, MZFlush, MZStatus};

    use crate::bytes::head;

    /// zlib's default. Higher levels take twice the time for a hundredth of the size.
    const LEVEL: u8 = 6;
    /// The most that one step inflates, so that limits and the caller's wishes are checked between.
    const INFLATE_STEP: usize = 16 << 10;

    pub struct Deflater {
        state: Box<CompressorOxide>,
        output: Vec<u8>,
    }

    impl Deflater {
        #[inline(never)]
        pub fn new() -> Option<Self> {
            let mut state = Box::<CompressorOxide>::default();
            state.set_format_and_level(DataFormat::Raw, LEVEL);
            Some(Self { state, output: Vec::new() })
        }

        /// The blocks for `data`, if they are shorter. They may refer to what it gave before.
        pub fn shrink(&mut self, data: &[u8]) -> Option<&[u8]> {
            self.output.clear();
            let (status, read) =
                compress_to_output(&mut self.state, data, TDEFLFlush::Sync, |bytes| {
                    self.output.extend_from_slice(bytes);
                    true
                });
            if status == TDEFLStatus::Okay && read == data.len() && self.output.len() < read {
                return Some(&self.output);
            }
            // The receiver will never see these blocks, so nothing may refer to them.
            self.state.reset();
            None
        }
    }

    pub struct Inflater {
        state: Box<InflateState>,
        output: Vec<u8>,
    }

    impl Inflater {
        #[inline(never)]
        pub fn new() -> Option<Self> {
            let state = InflateState::new_boxed(DataFormat::Raw);
            Some(Self { state, output: std::vec![0; INFLATE_STEP] })
        }

        /// Returns how much of `input` it used, and what came of it; or `None` if it is not valid.
        pub fn expand(&mut self, input: &[u8]) -> Option<(usize, &[u8])> {
            let done = inflate(&mut self.state, input, &mut self.output, MZFlush::None);
            matches!(done.status, Ok(MZStatus::Ok) | Err(MZError::Buf))
                .then(|| (done.bytes_consumed, head(&self.output, done.bytes_written)))
        }
    }
}

#[cfg(not(feature = "std"))]
mod without_heap {
    pub enum Deflater {}

    impl Deflater {
        pub fn new() -> Option<Self> {
            None
        }

        pub fn shrink(&mut self, _: &[u8]) -> Option<&[u8]> {
            match *self {}
        }
    }

    pub enum Inflater {}

    impl Inflater {
        pub fn new() -> Option<Self> {
            None
        }

        pub fn expand(&mut self, _: &[u8]) -> Option<(usize, &[u8])> {
            match *self {}
        }
    }
}
