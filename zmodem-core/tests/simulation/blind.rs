//! Decides whether a false success was one that the standard protocol cannot see.
//!
//! That takes two things: a fault of a kind that docs/reliability.md lists, found in the transcript,
//! and no sign of it among the frames that reached the end which said "done".

use std::collections::HashSet;

use crate::originals::Change;
use crate::ours::{Claim, OFFER};
use crate::peers::Program;
use crate::peers::wire::*;
use crate::scenario::{Mishap, Part};
use crate::session::Play;
use crate::slips::slips;
use crate::support::Role;
use crate::transcript::{Entry, Piece, What};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BlindSpot {
    /// Whole subpackets were lost or doubled, so that good ones were stored in the wrong place.
    DisplacedSubpacket,
    /// A damaged subpacket passed CRC-16.
    WeakCheck,
    /// The receiver took all of the data and died, and a new one's ZRINIT answered the ZEOF.
    RestartAtEnd,
    /// The same before it had acknowledged anything, and every answer to our test of it was lost.
    RestartUnheard,
    /// The sender took a repeated answer for that to its next offer, which the receiver missed.
    MissedOffer,
    /// The receiving program confirmed a file that it could not write.
    HiddenDiskFailure,
    /// The sending program's file shrank, and it ended that with a proper ZEOF.
    SenderCutShort,
    /// The receiving program added to the start of another file, and asked for no CRC.
    UncheckedResume,
}

/// `entries` is the transcript up to the claim.
pub fn excuse(play: &Play, claim: &Claim, entries: &[Entry]) -> Option<BlindSpot> {
    let scenario = play.scenario;
    if scenario.is_extended() {
        return None;
    }
    let receiver = scenario.program(Role::Receiver);
    if matches!(scenario.part, Some(Part::Other(_)))
        && claim.resumed_at != 0
        && receiver.is_some_and(Program::resumes_unchecked)
    {
        return Some(BlindSpot::UncheckedResume);
    }
    match (scenario.mishap, claim.by) {
        _ if !play.was_struck => {}
        (Mishap::Restart { of: Role::Receiver, .. }, Role::Sender)
            if claim.was_in_part || heard_all_acknowledged(entries) =>
        {
            return Some(BlindSpot::RestartAtEnd);
        }
        (Mishap::Restart { of: Role::Receiver, .. }, Role::Sender)
            if was_tested_in_vain(entries) =>
        {
            return Some(BlindSpot::RestartUnheard);
        }
        (Mishap::DiskFails(_), _)
            if play.world.shelf.has_failed()
                && receiver.is_some_and(Program::overlooks_full_disk) =>
        {
            return Some(BlindSpot::HiddenDiskFailure);
        }
        (Mishap::SourceChanges(Change::Shrinks), _) if scenario.program(Role::Sender).is_some() => {
            return Some(BlindSpot::SenderCutShort);
        }
        _ => {}
    }
    if claim.by == Role::Receiver && missed_offer(entries, &claim.name) {
        return Some(BlindSpot::MissedOffer);
    }
    if took_damaged_offer(entries) {
        return Some(BlindSpot::WeakCheck);
    }
    let (offset, data) = claim.wrong_write.as_ref()?;
    let slips = slips(entries, receiver.is_none(), *offset, data);
    let mut unseen = slips.into_iter().filter(|slip| match receiver {
        Some(program) => !sender_was_shown(entries, program),
        None => !slip.was_shown_to_receiver,
    });
    unseen.find_map(|slip| kind_of(&slip.subpacket, entries, &claim.name))
}

/// Why a subpacket that passed its CRC was wrong for the file `name`. It is no excuse that it was
/// sent so, or for another file.
fn kind_of(subpacket: &Piece, entries: &[Entry], name: &[u8]) -> Option<BlindSpot> {
    let (offset, data, _) = file_data(subpacket)?;
    let mut offered = None;
    let mut sent_as = Vec::new();
    for piece in said(entries, Role::Sender) {
        offered = offered_name(piece).or(offered);
        let same = file_data(piece).filter(|sent| sent.1 == data);
        sent_as.extend(same.map(|(sent_for, ..)| (offered == Some(name), sent_for == offset)));
    }
    match sent_as.iter().max() {
        Some((_, true)) => None,
        None if has_crc16(subpacket) => Some(BlindSpot::WeakCheck),
        _ => Some(BlindSpot::DisplacedSubpacket),
    }
}

fn said(entries: &[Entry], by: Role) -> impl DoubleEndedIterator<Item = &Piece> {
    entries.iter().filter_map(move |entry| match &entry.what {
        What::Said(piece) if entry.by == by => Some(piece),
        _ => None,
    })
}

fn heard(entries: &[Entry], by: Role) -> impl DoubleEndedIterator<Item = &Piece> {
    entries.iter().filter_map(move |entry| match &entry.what {
        What::Heard(piece) if entry.by == by => Some(piece),
        _ => None,
    })
}

fn value_of(piece: &Piece, kind: u8) -> Option<u32> {
    if let Piece::Header(header) = piece {
        (header.kind == kind).then_some(header.value)
    } else {
        None
    }
}

/// An intact subpacket of file data: its offset, its bytes and its frame end.
fn file_data(piece: &Piece) -> Option<(u32, &[u8], u8)> {
    match piece {
        Piece::Subpacket { frame, offset, data, end, is_intact: true } if frame.kind == ZDATA => {
            Some((*offset, data, *end))
        }
        _ => None,
    }
}

fn has_crc16(piece: &Piece) -> bool {
    matches!(piece, Piece::Subpacket { frame, .. } if matches!(frame.form, Form::Crc16 | Form::Hex))
}

/// The entries since the sender last began to offer a file.
fn of_last_file(entries: &[Entry]) -> &[Entry] {
    let is_offer = |entry: &Entry| {
        entry.by == Role::Sender
            && matches!(&entry.what, What::Note(note) if note.starts_with(OFFER))
    };
    &entries[entries.iter().rposition(is_offer).unwrap_or(0)..]
}

fn heard_all_acknowledged(entries: &[Entry]) -> bool {
    let entries = of_last_file(entries);
    let end = said(entries, Role::Sender).rev().find_map(|piece| value_of(piece, ZEOF));
    // All of an empty file is acknowledged by the ZRPOS that accepts it.
    let answer = if end == Some(0) { ZRPOS } else { ZACK };
    end.is_some() && heard(entries, Role::Sender).any(|piece| value_of(piece, answer) == end)
}

/// The receiver looked just like one that never acknowledges.
fn was_tested_in_vain(entries: &[Entry]) -> bool {
    said(of_last_file(entries), Role::Sender).any(|piece| value_of(piece, ZSINIT).is_some())
        && heard(of_last_file(entries), Role::Sender).all(|piece| value_of(piece, ZACK).is_none())
}

/// The name in an intact offer.
fn offered_name(piece: &Piece) -> Option<&[u8]> {
    match piece {
        Piece::Subpacket { frame, data, is_intact: true, .. } if frame.kind == ZFILE => {
            data.split(|&byte| byte == 0).next()
        }
        _ => None,
    }
}

/// The last offer that passed the receiver's CRC-16 was never made.
fn took_damaged_offer(entries: &[Entry]) -> bool {
    let last = heard(entries, Role::Receiver).rfind(|piece| offered_name(piece).is_some());
    last.is_some_and(|last| has_crc16(last) && said(entries, Role::Sender).all(|it| it != last))
}

/// The last data that the sender sent was another file's, whose offer never arrived.
fn missed_offer(entries: &[Entry], name: &[u8]) -> bool {
    let mut until_data =
        said(entries, Role::Sender).rev().skip_while(|piece| value_of(piece, ZEOF).is_none());
    let sent = until_data.find_map(offered_name);
    sent != Some(name) && !heard(entries, Role::Receiver).any(|piece| offered_name(piece) == sent)
}

/// Whether the receiver named an offset at which, by the sender's own record, it could not be.
/// Some receivers give ZACKs unasked, so a right answer to a ZCRCW outweighs an odd one before it.
fn sender_was_shown(entries: &[Entry], receiver: Program) -> bool {
    let mut boundaries = HashSet::new();
    let mut probes = HashSet::new();
    let mut checks = HashSet::new();
    for (offset, data, end) in said(entries, Role::Sender).filter_map(file_data) {
        let next = offset + data.len() as u32;
        boundaries.extend([offset, next]);
        if matches!(end, ZCRCQ | ZCRCW) {
            // The sender cannot know that a receiver names starts, so an end never looks wrong.
            probes.insert(next);
            checks.extend((end == ZCRCW).then_some(next));
            probes.extend(receiver.acknowledges_start().then_some(offset));
        }
    }
    let answers = heard(of_last_file(entries), Role::Sender);
    let mut is_in_doubt = false;
    for piece in answers.skip_while(|piece| value_of(piece, ZRPOS).is_none()) {
        if value_of(piece, ZRPOS).is_some_and(|at| is_in_doubt || !boundaries.contains(&at)) {
            return true;
        }
        if let Some(offset) = value_of(piece, ZACK) {
            is_in_doubt = !probes.contains(&offset) || (is_in_doubt && !checks.contains(&offset));
        }
    }
    is_in_doubt
}
