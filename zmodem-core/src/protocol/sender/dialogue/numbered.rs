//! Where the dialogue enters a numbered stream, and takes over again after it.

use super::*;
use crate::protocol::sender::numbered::{Numbered, Sequel};
use crate::wire::Encoding;

impl Dialogue {
    pub(super) fn proposes_numbered(&self, options: &Options) -> bool {
        let peer = &self.peer;
        let streams = peer.duplex && peer.segment == 0 && peer.framing.encoding == Encoding::Bin32;
        streams && options.allows_numbered() && peer.room.size().is_some()
    }

    /// Enters a stream if one was granted and suits the file, and returns whether it did.
    pub(super) fn try_numbered(
        &mut self,
        cx: &mut SendCx<'_>,
        terms: Terms,
        grant: Grant,
        start: u64,
    ) -> bool {
        let Agreement::Extended { tag } = terms.agreement else { return false };
        if grant.room == 0 || !self.proposes_numbered(&cx.options) {
            return false;
        }
        self.peer.flow.begin(&self.peer.pacer);
        if self.peer.prefers_frames(terms.size.map(|size| size - start)) {
            return false;
        }
        let numbered = Numbered::new(cx, &self.peer, tag, terms, grant, start);
        self.enter(cx, State::Numbered(numbered));
        true
    }

    pub fn fail_numbered(&mut self, cx: &mut SendCx<'_>, error: &Error) {
        if let State::Numbered(numbered) = &mut self.state {
            numbered.fail_files(cx, &mut self.peer, error);
        }
    }

    pub(super) fn produce_numbered(
        &mut self,
        cx: &mut SendCx<'_>,
        output: &mut [u8],
    ) -> Step<Option<usize>> {
        let State::Numbered(numbered) = &mut self.state else { return Ok(None) };
        let Some(sequel) = numbered.take_sequel() else {
            return numbered.produce(cx, &mut self.peer, self.pending.is_some(), output);
        };
        let Numbered { terms, start, .. } = *numbered;
        self.peer.pacer.note_empty_line(cx.mark());
        self.enter(cx, State::Idle);
        match sequel {
            Sequel::Idle => {}
            Sequel::Close => self.close(cx),
            Sequel::Reject(name, error) => cx.common.reject_file(cx.observer, &name, error),
            Sequel::Offer(info) => {
                let packed = self.pack(cx.common, cx.observer, FileInfo::parse(&info), false);
                self.offer(cx, packed);
            }
            Sequel::Frames { offset, checksum } => {
                let mut stream = Stream::new(cx, &self.peer, terms, offset, cx.now);
                stream.take_over(start, checksum);
                self.enter(cx, State::Streaming(stream));
            }
        }
        Ok(Some(0))
    }
}
