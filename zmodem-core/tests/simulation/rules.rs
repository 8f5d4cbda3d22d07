//! What must hold in every session.

use crate::blind::{self, BlindSpot};
use crate::originals::{Break, Change, Medium};
use crate::ours::Claim;
use crate::peers::Program;
use crate::scenario::{FULL, Mishap, Part, Party, Scenario};
use crate::session::Play;
use crate::support::*;
use crate::transcript::Recorder;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// Every file arrived.
    Delivered,
    /// Not every file arrived, and neither of our ends said otherwise.
    Undelivered,
    /// One of our ends said "done" of a wrong file, but could not know and did not say "verified".
    Blind(BlindSpot),
    Broke(&'static str),
}

/// A rule's name, and whether it holds.
type Rule = (&'static str, fn(&Play, &[Claim]) -> bool);

const RULES: [Rule; 8] = [
    ("every run ends", |play, _| play.has_ended()),
    ("each file has one outcome", |_, claims| claims.iter().all(|claim| claim.outcome.is_some())),
    ("only the extension verifies, and never wrongly", verifies_rightly),
    ("a session succeeds only if no file failed", success_hides_nothing),
    ("a source that shrinks fails its file", shrinking_fails),
    ("a sender is told of a disk that fails", disk_failure_is_told),
    ("it completes", |play, _| {
        !must_complete(play.scenario) || completed(play) || lost_too_much(play)
    }),
    ("a true prefix resumes", resumes),
];

pub fn judge(scenario: &Scenario) -> Verdict {
    let play = Play::run(scenario, Recorder::default());
    let claims = play.world.claims.borrow();
    let false_success = claims.iter().any(Claim::is_false_success).then(|| explain(scenario));
    // What follows from a fault that nobody could see is not held against us.
    let rules = if false_success.is_some() { &RULES[..3] } else { &RULES };
    match (false_success, rules.iter().find(|(_, holds)| !holds(&play, &claims))) {
        (Some(broke @ Verdict::Broke(_)), _) => broke,
        (_, Some((rule, _))) => Verdict::Broke(rule),
        (Some(blind), None) => blind,
        (None, None) if delivered(&play) => Verdict::Delivered,
        (None, None) => Verdict::Undelivered,
    }
}

/// Plays a session with a false success again, this time with a transcript.
fn explain(scenario: &Scenario) -> Verdict {
    let play = Play::run(scenario, Recorder::on(scenario));
    let entries = play.world.recorder.take();
    let claims = play.world.claims.borrow();
    let verdict = |claim: &Claim| match blind::excuse(&play, claim, &entries[..claim.moment]) {
        Some(spot) => Verdict::Blind(spot),
        None => Verdict::Broke("done means stored"),
    };
    let worst = claims.iter().filter(|claim| claim.is_false_success()).map(verdict).max();
    worst.expect("a seed gives the same session each time")
}

fn delivered(play: &Play) -> bool {
    let originals = &play.world.originals;
    originals
        .files
        .iter()
        .map(|file| file.name.as_bytes())
        .all(|name| play.world.shelf.has_whole(name, |data| originals.is(name, data)))
}

fn completed(play: &Play) -> bool {
    delivered(play) && play.sender.succeeded() == Some(true)
}

/// A write that is lost or doubled counts as one fault, but may be thousands of bytes. Several in a
/// row outlast the timeout, and a doubled greeting looks like a receiver that has started again.
fn lost_too_much(play: &Play) -> bool {
    let line = play.scenario.line;
    let is_heavy = |rate: f64| rate * line.write_size as f64 > 1.0;
    match play.sender.error_kind() {
        Some(ErrorKind::TimedOut) => is_heavy(line.faults.lost_write),
        Some(ErrorKind::Abandoned) => is_heavy(line.faults.doubled_write),
        _ => false,
    }
}

fn verifies_rightly(play: &Play, claims: &[Claim]) -> bool {
    claims.iter().all(|claim| !claim.verified || (play.scenario.is_extended() && claim.was_stored))
}

fn success_hides_nothing(play: &Play, claims: &[Claim]) -> bool {
    let hides_nothing = |role, succeeded| {
        let is_failed = |claim: &Claim| matches!(claim.outcome, Some(Outcome::Failed(_)));
        let ours = || claims.iter().filter(|claim| claim.by == role);
        let is_all = role == Role::Receiver || ours().count() >= play.scenario.files.len();
        // The claims of one that was killed are not the new one's.
        let is_second = matches!(play.scenario.mishap, Mishap::Restart { of, .. } if of == role);
        play.scenario.options(role).is_none()
            || succeeded != Some(true)
            || (is_all && (is_second || !ours().any(is_failed)))
    };
    hides_nothing(Role::Sender, play.sender.succeeded())
        && hides_nothing(Role::Receiver, play.receiver.succeeded())
}

/// What is left of the file is one version of it, but not the one that was offered.
fn shrinking_fails(play: &Play, _: &[Claim]) -> bool {
    play.scenario.mishap != Mishap::SourceChanges(Change::Shrinks)
        || play.scenario.options(Role::Sender).is_none()
        || !play.had_begun
        || !play.world.shelf.has_whole(b"f0", |data| data.len() < play.scenario.files[0].len())
}

/// On a noisy line the word may be lost.
fn disk_failure_is_told(play: &Play, _: &[Claim]) -> bool {
    !play.world.shelf.has_failed()
        || play.scenario.options(Role::Receiver).is_none()
        || play.scenario.noise != 0.0
        || play.sender.succeeded() != Some(true)
}

/// A stranger has limits of its own, and plain streaming does not adapt, so only a clean line is
/// promised to them.
fn must_complete(scenario: &Scenario) -> bool {
    let adapts = FULL && scenario.options(Role::Sender).is_some_and(|options| options.adaptive);
    let is_ours = adapts && scenario.options(Role::Receiver).is_some();
    let Faults { burst, lost_write, doubled_write, .. } = scenario.line.faults;
    // Without the extension, a loss of whole subpackets may be found too late to mend.
    let can_mend = (scenario.is_extended() && (scenario.sink_can_rewind || uses_crc32(scenario)))
        || (burst + lost_write + doubled_write == 0.0
            && scenario.sink_can_rewind
            && uses_crc32(scenario));
    let is_sparse = |role| scenario.options(role).is_some_and(|options| options.sparse);
    match scenario.mishap {
        // A hole that the receiver does not expect looks like such a loss.
        _ if is_sparse(Role::Sender) && !is_sparse(Role::Receiver) && !can_mend => false,
        Mishap::None | Mishap::SourceChanges(Change::Grows) if scenario.noise == 0.0 => true,
        Mishap::None
        | Mishap::Stall(..)
        | Mishap::ConsoleText(..)
        | Mishap::SourceBreaks(Break::Pauses(_)) => is_ours && can_mend && scenario.noise <= 1e-3,
        _ => false,
    }
}

fn uses_crc32(scenario: &Scenario) -> bool {
    let options = [Role::Sender, Role::Receiver].map(|role| scenario.options(role));
    options.iter().flatten().all(|options| options.check == Check::Crc32)
}

/// Omen's `sz` gives the CRC only of whole blocks, so up to one may be sent again.
fn resumes(play: &Play, claims: &[Claim]) -> bool {
    let scenario = play.scenario;
    let Some(Part::Prefix(length)) = scenario.part else { return true };
    // `sz -e` may offer a file twice, which on a line with no delay looks like its answer to ZCRC.
    let may_repeat = scenario.line.delay.is_zero()
        && matches!(scenario.sender, Party::Stranger(_, switches) if switches.escape);
    let can = !may_repeat
        && scenario.mishap == Mishap::None
        && scenario.noise == 0.0
        && scenario.program(Role::Sender).is_none_or(Program::answers_zcrc)
        && (scenario.program(Role::Sender).is_some() || scenario.medium != Medium::Stream);
    let first = claims.iter().find(|claim| claim.by == Role::Receiver);
    !can || first.is_none_or(|claim| claim.resumed_at as usize + 1024 >= length)
}
