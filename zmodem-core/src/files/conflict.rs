//! What to do when the directory already has a file of the offered name (11.5.2).

use crate::options::Existing;

/// A file's length and date. Either may be unknown for the offered one.
#[derive(Clone, Copy)]
pub struct Version {
    pub size: Option<u64>,
    pub modified: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Skip,
    Rename,
    Replace,
    Append,
}

/// The caller's rule and the sender's wish.
#[derive(Clone, Copy)]
pub struct Rules {
    pub caller: Existing,
    pub sender: Option<Existing>,
}

impl Rules {
    fn both(self) -> impl Iterator<Item = Existing> {
        [Some(self.caller), self.sender].into_iter().flatten()
    }

    pub fn compares_crcs(self) -> bool {
        self.both().any(|rule| rule == Existing::DifferentCrc)
    }

    pub fn appends(self) -> bool {
        let is_asked = self.caller == Existing::Sender && self.sender == Some(Existing::Append);
        self.caller == Existing::Append || is_asked
    }

    /// Either end may skip a file, but only the caller can let one be changed.
    pub fn decide(self, offered: Version, existing: Version) -> Action {
        let is_newer = offered.modified > existing.modified;
        let wanted = |rule| match rule {
            Existing::Skip => false,
            Existing::Newer => is_newer,
            Existing::NewerOrLonger => is_newer || offered.size > existing.size,
            Existing::Different => {
                offered.modified != existing.modified || offered.size != existing.size
            }
            _ => true,
        };
        match (self.caller, self.sender) {
            _ if !self.both().all(wanted) => Action::Skip,
            (Existing::Rename, _) | (Existing::Sender, None | Some(Existing::Rename)) => {
                Action::Rename
            }
            _ if self.appends() => Action::Append,
            _ => Action::Replace,
        }
    }
}
