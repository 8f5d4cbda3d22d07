//! Turns a peer's name for a file into one that is safe to create.

use core::fmt::Write;
use std::format;
use std::string::{String, ToString};
use std::vec::Vec;

use crate::bytes::steers_display;
use crate::wire::crc32;

const PART_SUFFIX: &str = ".zmpart";
const LONGEST: usize = 255;
const UNNAMED: &str = "unnamed";

/// Reads a name as UTF-8, with each byte that is not as `%NN`.
pub fn decode_utf8(name: &[u8]) -> String {
    let mut decoded = String::new();
    let mut after_invalid = false;
    for chunk in name.utf8_chunks() {
        // In Shift-JIS, GBK and Big5, a backslash can be the second byte of a character.
        match chunk.valid().strip_prefix('\\') {
            Some(rest) if after_invalid => decoded.extend(["%5C", rest]),
            _ => decoded.push_str(chunk.valid()),
        }
        push_escaped(&mut decoded, chunk.invalid());
        after_invalid = true;
    }
    decoded
}

fn push_escaped(text: &mut String, bytes: &[u8]) {
    for byte in bytes {
        let _ = write!(text, "%{byte:02X}");
    }
}

/// The folders, if they are `allowed`, and the file's own name.
pub fn split(path: &str, allowed: bool, windows: bool) -> (Vec<String>, String) {
    let has_drive =
        matches!(path.as_bytes(), [letter, b':', b'\\' | b'/', ..] if letter.is_ascii_alphabetic());
    let path = if has_drive { &path[2..] } else { path };
    let parts = path.split(['/', '\\']).filter(|part| !matches!(*part, "" | "." | ".."));
    let mut parts: Vec<String> = parts.map(|part| tame(part, windows)).collect();
    let name = parts.pop().unwrap_or_else(|| UNNAMED.to_string());
    (if allowed { parts } else { Vec::new() }, name)
}

fn tame(part: &str, windows: bool) -> String {
    let mut name = String::new();
    for (at, character) in part.char_indices() {
        let is_last = at + character.len_utf8() == part.len();
        let upsets_windows =
            "<>:\"|?*".contains(character) || (is_last && matches!(character, '.' | ' '));
        if steers_display(character) || (windows && upsets_windows) {
            push_escaped(&mut name, character.encode_utf8(&mut [0; 4]).as_bytes());
        } else {
            name.push(character);
        }
    }
    if windows && is_device(&name) {
        name.insert(0, '_');
    }
    let mut name = fit(&name, "");
    // A whole file must never be taken for another's part.
    if name.to_ascii_lowercase().ends_with(PART_SUFFIX) {
        name = fit(&(name + "_"), "");
    }
    name
}

fn is_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let is_port = |prefix| {
        stem.strip_prefix(prefix).is_some_and(|number| {
            number.chars().count() == 1 && number.chars().all(char::is_numeric)
        })
    };
    matches!(&*stem, "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$")
        || is_port("COM")
        || is_port("LPT")
}

fn cut(text: &str, len: usize) -> &str {
    (0..=len).rev().find_map(|len| text.get(..len)).unwrap_or_default()
}

/// `name` with `mark` before its extension, its stem shortened if it would be too long.
fn fit(name: &str, mark: &str) -> String {
    let dot = name.rfind('.').filter(|&dot| dot > 0 && name.len() - dot <= 16);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    format!("{}{mark}{extension}", cut(stem, LONGEST - mark.len() - extension.len()))
}

/// How a file is renamed when its name is taken.
#[derive(Clone, Copy)]
pub enum Numbering {
    /// `a.1.txt`, `a.2.txt` and so on.
    BeforeExtension,
    /// `a.txt.0`, `a.txt.1` and so on.
    AfterExtension,
}

impl Numbering {
    /// The name itself for 0, and then its alternatives.
    pub fn name(self, name: &str, number: u64) -> String {
        match (self, number) {
            (_, 0) => name.to_string(),
            (Self::BeforeExtension, _) => fit(name, &format!(".{number}")),
            (Self::AfterExtension, _) => {
                let mark = format!(".{}", number - 1);
                [cut(name, LONGEST - mark.len()), &mark].concat()
            }
        }
    }

    /// An alternative that is free and follows one that is taken, as `name` is. It doubles and then
    /// halves, so that the thousandth file of one name costs twenty looks and not a thousand.
    pub fn free_name(self, name: &str, mut is_taken: impl FnMut(&str) -> bool) -> String {
        let mut taken: u64 = 0;
        let mut free: u64 = 1;
        while free < 1 << 40 && is_taken(&self.name(name, free)) {
            taken = free;
            free *= 2;
        }
        while free - taken > 1 {
            let middle = taken.midpoint(free);
            if is_taken(&self.name(name, middle)) {
                taken = middle;
            } else {
                free = middle;
            }
        }
        self.name(name, free)
    }
}

/// The name of the part. Where the suffix does not fit, a CRC of the name stands for its end.
pub fn part_of(name: &str) -> String {
    if name.len() + PART_SUFFIX.len() <= LONGEST {
        return format!("{name}{PART_SUFFIX}");
    }
    format!(
        "{}~{:08x}{PART_SUFFIX}",
        cut(name, LONGEST - PART_SUFFIX.len() - 9),
        crc32(0, name.as_bytes())
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_gets_no_device_stream_or_trailing_dot() {
        let cases = [
            ("CON", "_CON"),
            ("com1.txt", "_com1.txt"),
            ("a:b", "a%3Ab"),
            ("a.", "a%2E"),
            ("C:a?", "C%3Aa%3F"),
            ("COMMA", "COMMA"),
        ];
        for (offered, stored) in cases {
            assert_eq!(split(offered, false, true).1, stored);
            assert_eq!(split(offered, false, false).1, offered);
        }
    }

    #[test]
    fn many_files_of_one_name_are_numbered_in_order_with_few_looks_each() {
        let mut taken = std::collections::HashSet::new();
        for number in 1..=12_000 {
            let mut looks = 0;
            let free = Numbering::BeforeExtension.free_name("a.txt", |name| {
                looks += 1;
                taken.contains(name)
            });
            assert_eq!(free, format!("a.{number}.txt"));
            assert!(looks <= 28, "{looks} looks for {free}");
            taken.insert(free);
        }
        assert_eq!(
            Numbering::AfterExtension.free_name("a.txt", |name| name == "a.txt.0"),
            "a.txt.1"
        );
    }

    #[test]
    fn the_names_of_parts_are_those_that_earlier_releases_left() {
        assert_eq!(part_of("a.txt"), "a.txt.zmpart");
        assert_eq!(part_of(&"n".repeat(255)), "n".repeat(239) + "~6d2ed67b.zmpart");
    }
}
