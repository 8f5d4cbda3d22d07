//! Exit statuses, with lrzsz's numbers.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// Every file arrived, or was skipped by a rule about existing files.
    Complete,
    /// A file could not be opened, removed or allowed. No transfer failed.
    FileLeftOut,
    Usage,
    /// A restricted receiver refused a file.
    Forbidden,
    Failed,
    Signal(u8),
    /// What the far end gave for `sz -c`, other than 0.
    Command(i32),
}

impl Status {
    pub fn code(self) -> u8 {
        match self {
            Self::Complete => 0,
            Self::FileLeftOut => 1,
            Self::Usage => 2,
            Self::Forbidden => 127,
            Self::Failed => 128,
            Self::Signal(number) => 128 + number,
            // Cutting 256 down to a byte would make a success of it.
            Self::Command(status) => u8::try_from(status).unwrap_or(u8::MAX),
        }
    }
}
