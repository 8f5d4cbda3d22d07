//! The calls to the operating system that storing a file needs.

use std::fs::File;
use std::io::{self, Read, Seek};

use cap_fs_ext::{FollowSymlinks, MetadataExt, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::fs::{Dir, Metadata, OpenOptions};

use crate::wire::crc32;

/// Opens `name` itself, never what a link of that name points to, and never waits on a pipe.
pub fn open_plain(folder: &Dir, name: &str, options: &mut OpenOptions) -> io::Result<File> {
    Ok(folder.open_with(name, options.follow(FollowSymlinks::No).nonblock(true))?.into_std())
}

/// What tells one file from another, whatever their names.
pub fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

/// Whether `name` still leads to a file that was opened under it.
pub fn is_named(folder: &Dir, name: &str, opened: &Metadata) -> bool {
    folder.symlink_metadata(name).is_ok_and(|named| identity(&named) == identity(opened))
}

/// Takes the file's lock, unless another has it. A file system with no locks always gives it.
pub fn try_lock(file: &File) -> bool {
    !matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock))
}

/// The CRC-32 of the `length` bytes from `start`, or of as many as there are.
pub fn crc_of(mut file: &File, start: u64, length: u64) -> io::Result<u32> {
    file.seek(io::SeekFrom::Start(start))?;
    let mut file = file.take(length);
    let mut buffer = std::vec![0; 64 << 10];
    let mut crc = 0;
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

/// Waits until the disk has the file, if that is `wanted`. A network file system is always waited
/// for: it reports a failed write only here or at the close, and `File` drops the close's error.
pub fn sync_file(file: &File, wanted: bool) -> io::Result<()> {
    if wanted || is_remote(file) { sync(file) } else { Ok(()) }
}

/// Waits until the disk has the folder's names. Windows has no call for that.
pub fn sync_folder(folder: &Dir) -> io::Result<()> {
    if cfg!(windows) {
        return Ok(());
    }
    // A `Dir` may be open only as a path, which cannot be synced.
    match folder.open(".") {
        Ok(opened) => sync(&opened.into_std()),
        // Nor can a drop box, which may be written but not read.
        Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        Err(cause) => Err(cause),
    }
}

fn sync(file: &File) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    match file.sync_all() {
        Err(cause) if matches!(cause.kind(), InvalidInput | Unsupported) => Ok(()),
        synced => synced,
    }
}

/// Starts writing a range to the disk without waiting for it, so that a later sync has less to do.
#[cfg(target_os = "linux")]
pub fn start_writeback(file: &File, start: u64, length: u64) {
    let length = core::num::NonZeroU64::new(length);
    let _ = rustix::fs::fadvise(file, start, length, rustix::fs::Advice::DontNeed);
}

#[cfg(not(target_os = "linux"))]
pub fn start_writeback(_: &File, _: u64, _: u64) {}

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

/// The permission bits that this process keeps from new files.
#[cfg(unix)]
pub fn umask() -> u32 {
    // It is not always UTF-8, since it holds the program's name.
    let status = std::fs::read("/proc/self/status").unwrap_or_default();
    let field = status.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"Umask:"));
    let digits = field.and_then(|field| str::from_utf8(field.trim_ascii()).ok());
    digits.and_then(|digits| u32::from_str_radix(digits, 8).ok()).unwrap_or_else(|| {
        // Without /proc it can only be read by setting it. A file that another thread creates in
        // between is private, which is the safe way to be wrong.
        static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
        let _turn = TURN.lock();
        let mask = rustix::process::umask(rustix::fs::Mode::RWXG | rustix::fs::Mode::RWXO);
        rustix::process::umask(mask);
        mask.bits() as _
    })
}

#[cfg(not(unix))]
pub fn umask() -> u32 {
    0
}

/// A file's permission bits, where there are any.
#[cfg(unix)]
pub fn mode_of(file: &Metadata) -> Option<u32> {
    Some(cap_std::fs::MetadataExt::mode(file) & 0o777)
}

#[cfg(not(unix))]
pub fn mode_of(_: &Metadata) -> Option<u32> {
    None
}

/// Some file systems have no modes, and the content is what matters, so this cannot fail.
#[cfg(unix)]
pub fn set_mode(file: &File, mode: u32) {
    let _ = file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
}

#[cfg(not(unix))]
pub fn set_mode(_: &File, _: u32) {}
