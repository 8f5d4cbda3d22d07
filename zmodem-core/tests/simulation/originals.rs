//! The sender's files, and what can happen to them while they are sent.

use std::cell::{Cell, RefCell};
use std::io::{Cursor, Seek, SeekFrom, Write};
use std::rc::Rc;
use std::time::UNIX_EPOCH;

use crate::peers::Outgoing;
use crate::support::*;

/// What happens to the first file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    /// It loses its second half.
    Shrinks,
    /// Its first and last bytes change.
    IsRewritten,
    Grows,
    /// The same, and its first byte changes too.
    IsRewrittenLonger,
}

/// How our sender's source breaks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Break {
    ReadFails,
    /// It says that the file has ended, as a caller's own source may.
    EndsEarly,
    /// It has nothing for so many reads.
    Pauses(u32),
}

/// How our sender is given its files.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Medium {
    Memory,
    /// With no size, and no way to seek.
    Stream,
    /// The first is a real file.
    Disk,
}

pub struct Originals {
    pub files: Vec<Outgoing>,
    medium: Medium,
    on_disk: Option<tempfile::NamedTempFile>,
    /// What the first file was, if it has changed and that version may still be sent.
    earlier: RefCell<Option<Vec<u8>>>,
    broken: Rc<Cell<Option<Break>>>,
}

impl Originals {
    pub fn new(files: &[Vec<u8>], medium: Medium) -> Self {
        let on_disk = (medium == Medium::Disk).then(|| {
            let mut file = tempfile::NamedTempFile::new().unwrap();
            file.write_all(&files[0]).unwrap();
            // So that a change shows in the same way on every run.
            file.as_file().set_modified(UNIX_EPOCH + seconds(1e9)).unwrap();
            file
        });
        let outgoing = |(index, data): (usize, &Vec<u8>)| Outgoing {
            name: format!("f{index}"),
            data: Rc::new(RefCell::new(data.clone())),
        };
        let files = files.iter().enumerate().map(outgoing).collect();
        Self { files, medium, on_disk, earlier: RefCell::default(), broken: Rc::default() }
    }

    /// The present content of the file called `name`.
    pub fn now(&self, name: &[u8]) -> Vec<u8> {
        let file = self.files.iter().find(|file| file.name.as_bytes() == name);
        file.map_or(Vec::new(), |file| file.data.borrow().clone())
    }

    /// Whether `data` is one version of the file called `name`.
    pub fn is(&self, name: &[u8], data: &[u8]) -> bool {
        let is_it = |file: &Outgoing| file.name.as_bytes() == name && *file.data.borrow() == data;
        self.files.iter().any(is_it)
            || (name == b"f0" && self.earlier.borrow().as_deref() == Some(data))
    }

    pub fn change(&self, change: Change) {
        let data = &mut *self.files[0].data.borrow_mut();
        self.earlier.replace(Some(data.clone()));
        let last = data.len() - 1;
        match change {
            Change::Shrinks => data.truncate(last / 2),
            Change::IsRewritten => data[last] ^= 1,
            Change::Grows | Change::IsRewrittenLonger => data.extend(b"one more line\n"),
        }
        if matches!(change, Change::IsRewritten | Change::IsRewrittenLonger) {
            data[0] ^= 2;
        }
        if let Some(mut file) = self.on_disk.as_ref().map(|file| file.as_file()) {
            file.seek(SeekFrom::Start(0)).and_then(|_| file.write_all(data)).unwrap();
            file.set_len(data.len() as u64).unwrap();
        }
    }

    pub fn break_source(&self, how: Break) {
        self.broken.set(Some(how));
    }

    pub fn source(&self) -> impl Source + use<> {
        let mut files = FileSource::new();
        for (index, file) in self.files.iter().enumerate() {
            let info = FileInfo::new(file.name.as_bytes());
            let data = file.data.borrow().clone();
            match &self.on_disk {
                Some(real) if index == 0 => {
                    files.add_reader(&info, real.reopen().unwrap()).unwrap()
                }
                _ if self.medium == Medium::Stream => files.add_stream(&info, Cursor::new(data)),
                _ => files.add_bytes(info.name, data),
            }
        }
        Compressing::new(Breakable { files, broken: self.broken.clone() })
    }
}

struct Breakable {
    files: FileSource,
    broken: Rc<Cell<Option<Break>>>,
}

impl Source for Breakable {
    fn next(&mut self, lzw: bool) -> Next<'_> {
        self.files.next(lzw)
    }

    fn read(&mut self, offset: u64) -> Result<Chunk<'_>, Error> {
        match self.broken.get() {
            None | Some(Break::Pauses(0)) => self.files.read(offset),
            Some(Break::Pauses(reads)) => {
                self.broken.set(Some(Break::Pauses(reads - 1)));
                Ok(Chunk::Later)
            }
            Some(Break::ReadFails) => Err(ErrorKind::File.into()),
            Some(Break::EndsEarly) => Ok(Chunk::End),
        }
    }

    fn close(&mut self) {
        self.files.close();
    }

    fn reach(&self) -> Option<u32> {
        self.files.reach()
    }
}
