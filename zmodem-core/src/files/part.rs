//! A file that is being received, and how it takes its name.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::string::String;
use std::vec::Vec;

use cap_fs_ext::{FollowSymlinks, MetadataExt, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::fs::{Dir, Metadata, OpenOptions};

use super::names;
use crate::bytes::cache_line_gap;
use crate::wire::crc32;

/// Writes are gathered up to this size.
const WRITE_SIZE: usize = 128 << 10;

/// Opens `name` itself, never what a link of that name points to, and never waits on a pipe.
pub fn open_plain(folder: &Dir, name: &str, options: &mut OpenOptions) -> io::Result<File> {
    Ok(folder
        .open_with(name, options.read(true).follow(FollowSymlinks::No).nonblock(true))?
        .into_std())
}

/// The CRC-32 of the first `length` bytes.
pub fn crc_of(mut file: &File, length: u64) -> io::Result<u32> {
    file.rewind()?;
    let (mut file, mut buffer, mut crc) = (file.take(length), std::vec![0; 64 << 10], 0);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(crc),
            count => crc = crc32(crc, &buffer[..count]),
        }
    }
}

/// Renames, unless something has the new name.
pub fn rename_if_free(folder: &Dir, from: &str, to: &str) -> io::Result<bool> {
    #[cfg(target_os = "linux")]
    match rustix::fs::renameat_with(folder, from, folder, to, rustix::fs::RenameFlags::NOREPLACE) {
        Err(rustix::io::Errno::EXIST) => return Ok(false),
        // Some file systems cannot do it in one step.
        Err(rustix::io::Errno::INVAL | rustix::io::Errno::NOSYS) => {}
        result => return Ok(result.map(|()| true)?),
    }
    match folder.symlink_metadata(to) {
        Ok(_) => Ok(false),
        Err(_) => folder.rename(from, folder, to).map(|()| true),
    }
}

#[cfg(target_os = "linux")]
fn is_remote(file: &File) -> bool {
    const NFS_SMB_CIFS_FUSE: [u32; 4] = [0x6969, 0xfe53_4d42, 0xff53_4d42, 0x6573_5546];
    rustix::fs::fstatfs(file)
        .is_ok_and(|system| NFS_SMB_CIFS_FUSE.contains(&(system.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
fn is_remote(_: &File) -> bool {
    false
}

pub struct Part {
    pub name: String,
    pub file: File,
    /// The file's length, with what is still held back.
    pub len: u64,
    /// Bytes not yet written, after `gap` unused ones.
    held: Vec<u8>,
    gap: usize,
}

impl Part {
    /// Opens the part for `name` with what it already has. If that is in use by another session, or
    /// is not a plain file of its own, it takes the part of an alternative name.
    pub fn claim(folder: &Dir, name: &str, mode: Option<u32>) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        options.write(true).create(true);
        // A private file stays private while it arrives.
        #[cfg(unix)]
        cap_std::fs::OpenOptionsExt::mode(
            &mut options,
            mode.map_or(0o666, |mode| mode & 0o666 | 0o600),
        );
        #[cfg(not(unix))]
        let _ = mode;
        for name in names::alternatives(name).map(|name| names::part_of(&name)) {
            let file = match open_plain(folder, &name, &mut options) {
                Ok(file) => file,
                Err(_) if folder.symlink_metadata(&name).is_ok() => continue,
                Err(cause) => return Err(cause),
            };
            if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
                continue;
            }
            // The last holder may have renamed it between our open and our lock.
            let opened = Metadata::from_file(&file)?;
            let is_same =
                folder.symlink_metadata(&name).is_ok_and(|named| named.ino() == opened.ino());
            if is_same && opened.is_file() && opened.nlink() == 1 {
                // An old part may be more open than this file is to be.
                #[cfg(unix)]
                if let Some(mode) = mode.filter(|_| opened.len() != 0) {
                    let kept = cap_std::fs::MetadataExt::mode(&opened) & (mode & 0o666 | 0o600);
                    let _ =
                        file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(kept));
                }
                return Ok(Self::new(name, file, opened.len()));
            }
        }
        Err(io::ErrorKind::AlreadyExists.into())
    }

    pub fn new(name: String, file: File, len: u64) -> Self {
        Self { name, file, len, held: Vec::new(), gap: 0 }
    }

    /// Makes the file `len` bytes long, to be written on from there.
    pub fn resize(&mut self, len: u64) -> io::Result<()> {
        self.flush()?;
        if len != self.len {
            self.file.set_len(len)?;
        }
        if len != 0 || self.len != 0 {
            self.file.seek(SeekFrom::Start(len))?;
        }
        self.len = len;
        Ok(())
    }

    pub fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        if offset != self.len {
            self.resize(offset)?;
        }
        self.held.extend_from_slice(data);
        self.len += data.len() as u64;
        if self.held.len() >= WRITE_SIZE { self.flush() } else { Ok(()) }
    }

    /// A network file system reports a failed write only at a sync or the close, and `File` drops
    /// the close's error.
    pub fn finish(&mut self) -> io::Result<()> {
        self.flush()?;
        if !is_remote(&self.file) {
            return Ok(());
        }
        match self.file.sync_data() {
            Err(cause)
                if matches!(
                    cause.kind(),
                    io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported
                ) =>
            {
                Ok(())
            }
            synced => synced,
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        // After a failure nothing is written again, so the part stays a prefix.
        let written = self.file.write_all(&self.held[self.gap..]);
        self.gap = cache_line_gap(&self.held);
        self.held.resize(self.gap, 0);
        written
    }
}
