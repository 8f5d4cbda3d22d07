//! The receiver's disk. It outlives the program that writes to it, and fails where it is told to.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::support::{Answer, ENOSPC, Error, ErrorKind, Offer, Sink};

/// The step at which a disk fails.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Open,
    Write,
    /// What was written is lost.
    Sync,
    Rename,
    /// The file has its name, but that may not last.
    SyncFolder,
}

#[derive(Clone, Default)]
pub struct Shelf(Rc<RefCell<Contents>>);

#[derive(Default)]
struct Contents {
    parts: BTreeMap<Vec<u8>, Vec<u8>>,
    whole: BTreeMap<Vec<u8>, Vec<u8>>,
    /// For each name, the offsets at which the writes that it holds began.
    writes: BTreeMap<Vec<u8>, Vec<usize>>,
    /// The name of the part that is being written.
    open: Vec<u8>,
    fails_at: Option<Step>,
    has_failed: bool,
    cannot_rewind: bool,
}

impl Shelf {
    pub fn put_part(&self, name: &[u8], data: Vec<u8>) {
        self.0.borrow_mut().parts.insert(name.into(), data);
    }

    pub fn fail_at(&self, step: Step) {
        self.0.borrow_mut().fails_at = Some(step);
    }

    pub fn forbid_rewinds(&self) {
        self.0.borrow_mut().cannot_rewind = true;
    }

    pub fn has_failed(&self) -> bool {
        self.0.borrow().has_failed
    }

    /// Whether there is a whole file of this name, and it passes `test`.
    pub fn has_whole(&self, name: &[u8], test: impl FnOnce(&[u8]) -> bool) -> bool {
        self.0.borrow().whole.get(name).is_some_and(|data| test(data))
    }

    /// The write in which the whole file of this name first differs from `right`: its offset and
    /// what is left of its bytes.
    pub fn first_wrong_write(&self, name: &[u8], right: &[u8]) -> Option<(u32, Vec<u8>)> {
        let contents = self.0.borrow();
        let data = contents.whole.get(name)?;
        let wrong = data.iter().zip(right).take_while(|(a, b)| a == b).count();
        let starts = contents.writes.get(name).map_or(&[][..], |starts| starts);
        let start = starts.iter().copied().rfind(|&start| start <= wrong).unwrap_or(wrong);
        let end = starts.iter().copied().find(|&start| start > wrong).unwrap_or(data.len());
        Some((start as u32, data[start..end.min(data.len())].into()))
    }

    pub fn has_part(&self, name: &[u8], test: impl FnOnce(&[u8]) -> bool) -> bool {
        self.0.borrow().parts.get(name).is_some_and(|data| test(data))
    }

    pub fn open(&self, name: &[u8]) -> Result<(), Error> {
        self.pass(Step::Open)?;
        let mut contents = self.0.borrow_mut();
        contents.open = name.into();
        contents.parts.entry(name.into()).or_default();
        Ok(())
    }

    pub fn open_len(&self) -> usize {
        self.part().len()
    }

    pub fn open_crc(&self, length: usize) -> u32 {
        crc32fast::hash(&self.part()[..length])
    }

    pub fn cut(&self, length: usize) {
        self.part().truncate(length);
    }

    pub fn write(&self, offset: usize, data: &[u8]) -> Result<(), Error> {
        self.pass(Step::Write)?;
        assert!(offset < 1 << 24, "a write far beyond any file that was sent");
        self.note_write(offset);
        let mut part = self.part();
        part.resize(offset, 0);
        part.extend_from_slice(data);
        Ok(())
    }

    fn note_write(&self, offset: usize) {
        let Contents { writes, open, .. } = &mut *self.0.borrow_mut();
        let starts = writes.entry(open.clone()).or_default();
        starts.truncate(starts.partition_point(|&start| start < offset));
        starts.push(offset);
    }

    /// Gives the open part its name.
    pub fn close(&self) -> Result<(), Error> {
        self.pass(Step::Sync).inspect_err(|_| self.cut(0))?;
        self.pass(Step::Rename)?;
        let mut contents = self.0.borrow_mut();
        let name = std::mem::take(&mut contents.open);
        let data = contents.parts.remove(&name).expect("no file is open");
        contents.whole.insert(name, data);
        drop(contents);
        self.pass(Step::SyncFolder)
    }

    fn part(&self) -> RefMut<'_, Vec<u8>> {
        RefMut::map(self.0.borrow_mut(), |contents| {
            contents.parts.get_mut(&contents.open).expect("no file is open")
        })
    }

    fn pass(&self, step: Step) -> Result<(), Error> {
        let mut contents = self.0.borrow_mut();
        if contents.fails_at != Some(step) {
            return Ok(());
        }
        contents.has_failed = true;
        Err(Error::from(ErrorKind::File).with_os_error(ENOSPC))
    }
}

impl Sink for Shelf {
    fn open(&mut self, offer: &Offer<'_>) -> Result<Answer, Error> {
        Shelf::open(self, offer.info.name)?;
        let length = self.open_len();
        let fits = offer.info.size.is_none_or(|size| length as u64 <= size);
        if offer.resume && length != 0 && fits {
            return Ok(Answer::Compare { length: length as u64, crc: self.open_crc(length) });
        }
        self.compared(None)
    }

    fn prefix_crc(&mut self, length: u64) -> Option<u32> {
        (length as usize <= self.open_len()).then(|| self.open_crc(length as usize))
    }

    fn compared(&mut self, matched: Option<u64>) -> Result<Answer, Error> {
        let start = matched.unwrap_or(0);
        self.cut(start as usize);
        Ok(Answer::AcceptAt(start))
    }

    fn write(&mut self, offset: u64, data: &[u8]) -> Result<(), Error> {
        assert!(offset as usize >= self.open_len(), "a sink gets its bytes once and in order");
        Shelf::write(self, offset as usize, data)
    }

    fn rewind(&mut self, offset: u64) -> Result<u64, Error> {
        if self.0.borrow().cannot_rewind {
            return Err(ErrorKind::CannotRewind.into());
        }
        self.cut(offset as usize);
        Ok(offset)
    }

    fn close(&mut self, whole: bool) -> Result<(), Error> {
        if whole { Shelf::close(self) } else { Ok(()) }
    }
}
